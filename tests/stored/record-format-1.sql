BEGIN TRANSACTION;
CREATE TABLE contents (
	id TEXT NOT NULL, 
	uncertainty TEXT NOT NULL, 
	answers TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "contents" VALUES('uq-01fb563192451ee2226e358a','{"scored":true,"question":"What colour is box 2?","answer":"That is red.","samples":["It is green.","That is red."],"clusters":[["It is green."],["That is red."]],"scores":{"dissent":0.5},"empty":{},"risk":null,"accepted":null,"entailment":"lexical","model":"m","final_answer":null,"final_answers":null,"reason":null,"sentences":[],"kept_text":null,"second_samples":[],"second_model":null,"kind":"short","fields":[],"verdict":"doubtful","why":"1 of 2 samples says otherwise.","score":"dissent","replaced":false,"covered":null,"not_covered_because":[],"usage":{"prompt_tokens":20,"completion_tokens":12,"requests":1},"id":"uq-01fb563192451ee2226e358a","recorded":true}','{"id":"uq-01fb563192451ee2226e358a","reply_id":null,"time":"2026-12-25T03:28:40+00:00","messages":[{"role":"user","content":"What colour is box 2?"}],"context":[],"best_guess":{"message":{"role":"assistant","content":"That is red."},"finish_reason":"stop","logprobs":null},"greedy":null,"samples":[{"message":{"role":"assistant","content":"It is green."},"finish_reason":"stop","logprobs":{"token_logprobs":[-0.375,-0.25,-0.375,-0.25,-0.875,-0.125],"tokens":["It"," ","is"," ","green.",""]}},{"message":{"role":"assistant","content":"That is red."},"finish_reason":"stop","logprobs":{"token_logprobs":[-0.625,-0.25,-0.375,-0.25,-0.625,-0.125],"tokens":["That"," ","is"," ","red.",""]}}],"served":{"format":1,"request":{"model":"m","temperature":0.1,"route":"/chat/completions"},"kind":null,"model":"m","model_identity":"2b0e8b3a1af7cf1ce2d0ba841e63d329","sampling":{"n":2,"temperature":1.0,"top_p":0.9,"max_tokens":null,"best_guess_temperature":0.1,"best_guess_top_p":0.9,"one_per_request":false},"app":null,"reported_model":null,"context_from":null,"score":"dissent","scoring":{"entailment":{"model":"lexical","llm":null},"ignore_fields":[],"best_windows":null},"second_models":null,"second_identity":null,"second_samples":null,"second_settings":[]},"second_samples":[]}');
INSERT INTO "contents" VALUES('uq-15c6d6915cbb38c9a3526061','{"scored":true,"question":"What colour is box 3?","answer":"That is blue.","samples":["It is violet.","That is violet."],"clusters":[["It is violet.","That is violet."]],"scores":{"dissent":1.0},"empty":{},"risk":null,"accepted":null,"entailment":"lexical","model":"m","final_answer":null,"final_answers":null,"reason":null,"sentences":[],"kept_text":null,"second_samples":[],"second_model":null,"kind":"short","fields":[],"verdict":"doubtful","why":"2 of 2 samples say otherwise.","score":"dissent","replaced":false,"covered":null,"not_covered_because":[],"usage":{"prompt_tokens":20,"completion_tokens":12,"requests":1},"id":"uq-15c6d6915cbb38c9a3526061","recorded":true}','{"id":"uq-15c6d6915cbb38c9a3526061","reply_id":null,"time":"2026-12-25T03:28:40+00:00","messages":[{"role":"user","content":"What colour is box 3?"}],"context":[],"best_guess":{"message":{"role":"assistant","content":"That is blue."},"finish_reason":"stop","logprobs":null},"greedy":null,"samples":[{"message":{"role":"assistant","content":"It is violet."},"finish_reason":"stop","logprobs":{"token_logprobs":[-0.375,-0.25,-0.375,-0.25,-1.0,-0.125],"tokens":["It"," ","is"," ","violet.",""]}},{"message":{"role":"assistant","content":"That is violet."},"finish_reason":"stop","logprobs":{"token_logprobs":[-0.625,-0.25,-0.375,-0.25,-1.0,-0.125],"tokens":["That"," ","is"," ","violet.",""]}}],"served":{"format":1,"request":{"model":"m","temperature":0.1,"route":"/chat/completions"},"kind":null,"model":"m","model_identity":"2b0e8b3a1af7cf1ce2d0ba841e63d329","sampling":{"n":2,"temperature":1.0,"top_p":0.9,"max_tokens":null,"best_guess_temperature":0.1,"best_guess_top_p":0.9,"one_per_request":false},"app":null,"reported_model":null,"context_from":null,"score":"dissent","scoring":{"entailment":{"model":"lexical","llm":null},"ignore_fields":[],"best_windows":null},"second_models":null,"second_identity":null,"second_samples":null,"second_settings":[]},"second_samples":[]}');
INSERT INTO "contents" VALUES('uq-5b47514125ee33af0dbef012','{"scored":true,"question":"What colour is box 4?","answer":"It is red.","samples":["That is red.","That is red."],"clusters":[["That is red.","That is red."]],"scores":{"dissent":0.0},"empty":{},"risk":null,"accepted":null,"entailment":"lexical","model":"m","final_answer":null,"final_answers":null,"reason":null,"sentences":[],"kept_text":null,"second_samples":[],"second_model":null,"kind":"short","fields":[],"verdict":"consistent","why":"2 of 2 samples agree.","score":"dissent","replaced":false,"covered":null,"not_covered_because":[],"usage":{"prompt_tokens":20,"completion_tokens":12,"requests":1},"id":"uq-5b47514125ee33af0dbef012","recorded":true}','{"id":"uq-5b47514125ee33af0dbef012","reply_id":null,"time":"2026-12-25T03:28:40+00:00","messages":[{"role":"user","content":"What colour is box 4?"}],"context":[],"best_guess":{"message":{"role":"assistant","content":"It is red."},"finish_reason":"stop","logprobs":null},"greedy":null,"samples":[{"message":{"role":"assistant","content":"That is red."},"finish_reason":"stop","logprobs":{"token_logprobs":[-0.625,-0.25,-0.375,-0.25,-0.625,-0.125],"tokens":["That"," ","is"," ","red.",""]}},{"message":{"role":"assistant","content":"That is red."},"finish_reason":"stop","logprobs":{"token_logprobs":[-0.625,-0.25,-0.375,-0.25,-0.625,-0.125],"tokens":["That"," ","is"," ","red.",""]}}],"served":{"format":1,"request":{"model":"m","temperature":0.1,"route":"/chat/completions"},"kind":null,"model":"m","model_identity":"2b0e8b3a1af7cf1ce2d0ba841e63d329","sampling":{"n":2,"temperature":1.0,"top_p":0.9,"max_tokens":null,"best_guess_temperature":0.1,"best_guess_top_p":0.9,"one_per_request":false},"app":null,"reported_model":null,"context_from":null,"score":"dissent","scoring":{"entailment":{"model":"lexical","llm":null},"ignore_fields":[],"best_windows":null},"second_models":null,"second_identity":null,"second_samples":null,"second_settings":[]},"second_samples":[]}');
CREATE TABLE exchanges (
	number INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	id TEXT NOT NULL, 
	reply_id TEXT, 
	time DOUBLE NOT NULL, 
	app TEXT NOT NULL, 
	model TEXT, 
	kind TEXT, 
	verdict TEXT NOT NULL, 
	score DOUBLE, 
	calibration TEXT, 
	is_promised BOOLEAN NOT NULL, 
	watched_part INTEGER, 
	is_sent_on BOOLEAN NOT NULL, 
	has_answers BOOLEAN NOT NULL, 
	pending_until DOUBLE, 
	tokens INTEGER NOT NULL, 
	held_until DOUBLE, 
	is_skipped BOOLEAN, 
	label TEXT, 
	correct BOOLEAN, 
	random_label TEXT, 
	random_correct BOOLEAN, 
	first_labelled DOUBLE, 
	question TEXT NOT NULL, 
	answer TEXT NOT NULL
);
INSERT INTO "exchanges" VALUES(1,'uq-01fb563192451ee2226e358a',NULL,1.79816932039939785005e+09,'default','m','short','doubtful',0.5,NULL,0,NULL,0,1,NULL,32,NULL,NULL,'{"correct":true,"random":false,"comment":null,"sentence_correct":null}',1,NULL,NULL,NULL,'What colour is box 2?','That is red.');
INSERT INTO "exchanges" VALUES(2,'uq-15c6d6915cbb38c9a3526061',NULL,1.79816932042839789391e+09,'default','m','short','doubtful',NULL,NULL,0,NULL,0,1,NULL,32,NULL,NULL,'{"correct":false,"random":false,"comment":null,"sentence_correct":null}',0,NULL,NULL,NULL,'What colour is box 3?','That is blue.');
INSERT INTO "exchanges" VALUES(3,'uq-5b47514125ee33af0dbef012',NULL,1.79816932044769740104e+09,'default','m','short','consistent',0.0,NULL,0,NULL,0,1,NULL,32,NULL,NULL,NULL,NULL,NULL,NULL,NULL,'What colour is box 4?','It is red.');
CREATE TABLE label_changes (
	total BIGINT NOT NULL
);
INSERT INTO "label_changes" VALUES(0);
CREATE TABLE llm_uq_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT llm_uq_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "llm_uq_version" VALUES('1');
CREATE UNIQUE INDEX by_id ON exchanges (id);
CREATE INDEX by_verdict ON exchanges (verdict, number);
CREATE INDEX by_model ON exchanges (model, number);
CREATE INDEX by_label ON exchanges (correct, number);
CREATE INDEX by_first_labelled ON exchanges (first_labelled);
CREATE INDEX by_reply_id ON exchanges (reply_id);
CREATE INDEX by_time ON exchanges (time);
CREATE INDEX by_app ON exchanges (app, number);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('exchanges',3);
COMMIT;
