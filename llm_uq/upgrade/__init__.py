"""Convert what earlier releases stored into today's formats. No other package knows those formats."""
