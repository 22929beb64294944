"""OpenAI's routes: how their requests, replies and streams are read and written."""
