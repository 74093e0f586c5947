BEGIN TRANSACTION;
CREATE TABLE wardkey_agent_limits (
    agent_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    counter TEXT NOT NULL UNIQUE,
    limits TEXT NOT NULL,
    imposed TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_agent_limits" VALUES('agent_pM7XwNSzcY2AAOph7','agent:1ea39c16817ca0a45b716913e1a7e426','{"rateLimits":[{"limit":5,"windowSeconds":60}],"quota":{"limit":1,"period":"total"}}','{"rateLimits":[{"limit":5,"windowSeconds":60}],"quota":{"limit":1,"period":"total"}}');
CREATE TABLE wardkey_agent_services (
    agent_id TEXT NOT NULL REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    service_name TEXT NOT NULL REFERENCES wardkey_services (name) ON DELETE CASCADE,
    PRIMARY KEY (agent_id, service_name)
) WITHOUT ROWID;
INSERT INTO "wardkey_agent_services" VALUES('agent_GW15x5w5GyN2cW8kw','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_HrH3PY7a5mSXvSt4n','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_pM7XwNSzcY2AAOph7','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_GW15x5w5GyN2cW8kw','search');
INSERT INTO "wardkey_agent_services" VALUES('agent_HrH3PY7a5mSXvSt4n','search');
INSERT INTO "wardkey_agent_services" VALUES('agent_OGvpAWXlZ713VctG0','search');
CREATE TABLE wardkey_agents (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner_id TEXT NOT NULL REFERENCES wardkey_owners (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    enabled BOOLEAN NOT NULL DEFAULT TRUE,
    disabled_by_operator BOOLEAN NOT NULL DEFAULT FALSE,
    created_at BIGINT NOT NULL,
    retired_at BIGINT
);
INSERT INTO "wardkey_agents" VALUES(1,'agent_HrH3PY7a5mSXvSt4n','ada','working',1,0,1893456000000,NULL);
INSERT INTO "wardkey_agents" VALUES(2,'agent_OGvpAWXlZ713VctG0','ada','paused',0,1,1893456000000,NULL);
INSERT INTO "wardkey_agents" VALUES(3,'agent_GW15x5w5GyN2cW8kw','ada','retired',0,0,1893456000000,1893456000000);
INSERT INTO "wardkey_agents" VALUES(6,'agent_pM7XwNSzcY2AAOph7','ada','limited',1,0,1893456000000,NULL);
CREATE TABLE wardkey_announcements (
    action TEXT NOT NULL,
    subject TEXT NOT NULL,
    ends_at BIGINT NOT NULL,
    days BIGINT NOT NULL,
    PRIMARY KEY (action, subject)
) WITHOUT ROWID;
CREATE TABLE wardkey_audit (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    at BIGINT NOT NULL,
    action TEXT NOT NULL,
    actor TEXT NOT NULL,
    actor_owner TEXT,
    address TEXT,
    owner_id TEXT,
    target TEXT,
    detail TEXT NOT NULL DEFAULT '{}',
    metered BOOLEAN NOT NULL DEFAULT FALSE
);
INSERT INTO "wardkey_audit" VALUES(1,1893456000000,'key.create','library',NULL,NULL,'ada','key_dX4Y43CnsS89PzQmU9R','{"name":"Zoë''s \"key\" 🔑","agentId":null,"scopes":["reports:*","wardkey:delegate"],"rateLimits":[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}],"quota":{"limit":100,"period":"month"},"allowedIps":["192.0.2.0/24","2001:db8::/32"],"expiresAt":"2030-04-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(2,1893456000000,'key.delegate','key_dX4Y43CnsS89PzQmU9R','ada',NULL,'ada','key_LL0adSHmmYRAsNevXNs','{"name":"delegated","scopes":["reports:*","wardkey:delegate"],"services":[],"rateLimits":[],"quota":null,"chain":["key_dX4Y43CnsS89PzQmU9R"],"expiresAt":"2030-01-02T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(3,1893456000000,'key.delegate','key_LL0adSHmmYRAsNevXNs','ada',NULL,'ada','key_fSoDEEwY1AqU5Z6Myf2','{"name":"delegated","scopes":["reports:list","reports:read"],"services":[],"rateLimits":[],"quota":null,"chain":["key_dX4Y43CnsS89PzQmU9R","key_LL0adSHmmYRAsNevXNs"],"expiresAt":"2030-01-02T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(4,1893456000000,'key.rotate','library',NULL,NULL,'ada','key_dX4Y43CnsS89PzQmU9R','{"graceSeconds":86400}',0);
INSERT INTO "wardkey_audit" VALUES(5,1893456000000,'key.create','library',NULL,NULL,'ada','key_Hd4klo3Ga1vWrpgRHM8','{"name":"rotated","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(6,1893456000000,'key.rotate','library',NULL,NULL,'ada','key_Hd4klo3Ga1vWrpgRHM8','{"graceSeconds":60}',0);
INSERT INTO "wardkey_audit" VALUES(7,1893456000000,'key.create','library',NULL,NULL,'ada','key_on1KeY9Zmyze72Gcbk5','{"name":"revoked","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(8,1893456000000,'key.create','library',NULL,NULL,'ada','key_qQYODGWs8QoL0hudQTn','{"name":"disabled","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(9,1893456000000,'key.revoke','library',NULL,NULL,'ada','key_on1KeY9Zmyze72Gcbk5','{}',0);
INSERT INTO "wardkey_audit" VALUES(10,1893456000000,'key.update','library',NULL,NULL,'ada','key_qQYODGWs8QoL0hudQTn','{"status":"disabled","enabled":false}',0);
INSERT INTO "wardkey_audit" VALUES(11,1893456000000,'key.create','library',NULL,NULL,'grace','key_o67FfqE8QvHU1mtOECb','{"name":"suspended","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(12,1893456000000,'key.create','library',NULL,NULL,NULL,'key_g0R4ow3odlu5JikxDSV','{}',0);
INSERT INTO "wardkey_audit" VALUES(13,1893456000000,'owner.update','library',NULL,NULL,'ada',NULL,'{"email":"ada@example.com"}',0);
INSERT INTO "wardkey_audit" VALUES(14,1893456000000,'owner.suspend','library',NULL,NULL,'grace',NULL,'{"suspended":true}',0);
INSERT INTO "wardkey_audit" VALUES(15,1893456000000,'owner.erase','library',NULL,NULL,NULL,NULL,'{}',0);
INSERT INTO "wardkey_audit" VALUES(16,1893456000000,'key.create','user','linus','192.0.2.9','linus','key_IVw4MYqVQUnDCxBrtle','{"name":"own","agentId":null,"scopes":[],"rateLimits":[{"limit":60,"windowSeconds":60}],"quota":null,"allowedIps":null,"expiresAt":null}',1);
INSERT INTO "wardkey_audit" VALUES(17,1893456000000,'key.create','library',NULL,NULL,'ada','key_lwvoF5XnJvNJ2oYzepR','{"name":"expired","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":"2030-01-01T00:01:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(18,1893456000000,'key.create','library',NULL,NULL,'ada','key_hV2hBOJUG81ZfPjBaLy','{"name":"elsewhere","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":["198.51.100.7/32"],"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(19,1893456000000,'key.create','library',NULL,NULL,'ada','key_7kjPve1r5GWTOh1gi1M','{"name":"spent","agentId":null,"scopes":[],"rateLimits":[],"quota":{"limit":1,"period":"total"},"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(20,1893456000000,'service.create','library',NULL,NULL,'ada','billing','{"description":"Invoices","owner":"ada"}',0);
INSERT INTO "wardkey_audit" VALUES(21,1893456000000,'service.create','library',NULL,NULL,NULL,'search','{"open":true}',0);
INSERT INTO "wardkey_audit" VALUES(22,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_HrH3PY7a5mSXvSt4n','{"name":"working","services":["billing","search"],"rateLimits":[],"quota":null,"keyId":"key_8ks4Hcd3blVOtg2UXAd"}',0);
INSERT INTO "wardkey_audit" VALUES(23,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_OGvpAWXlZ713VctG0','{"name":"paused","services":["billing","search"],"rateLimits":[],"quota":null,"keyId":"key_5bIbdTKj3wiOw91aGOp"}',0);
INSERT INTO "wardkey_audit" VALUES(24,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_GW15x5w5GyN2cW8kw','{"name":"retired","services":["billing","search"],"rateLimits":[],"quota":null,"keyId":"key_Ps45LG0RxNNfcGYSsdz"}',0);
INSERT INTO "wardkey_audit" VALUES(25,1893456000000,'agent.update','library',NULL,NULL,'ada','agent_OGvpAWXlZ713VctG0','{"services":["search"],"enabled":false}',0);
INSERT INTO "wardkey_audit" VALUES(26,1893456000000,'agent.retire','library',NULL,NULL,'ada','agent_GW15x5w5GyN2cW8kw','{"enabled":false,"retiredAt":"2030-01-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(27,1893456000000,'plan.create','library',NULL,NULL,NULL,'pro','{"name":"pro","rateLimits":[{"limit":600,"windowSeconds":60}],"quota":{"limit":50,"period":"month"},"maxActiveKeys":9,"scopes":["reports:read"],"createdAt":"2030-01-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(28,1893456000000,'owner.update','library',NULL,NULL,'acme',NULL,'{"plan":"pro","rateLimits":[{"limit":90,"windowSeconds":60}],"effectiveRateLimits":[{"limit":90,"windowSeconds":60}],"effectiveQuota":{"limit":50,"period":"month"}}',0);
INSERT INTO "wardkey_audit" VALUES(29,1893456000000,'key.create','member-17','acme',NULL,'acme','key_0fRJbmjEpmvLT7J6ir6','{"name":"overdrawn","agentId":null,"scopes":[],"rateLimits":[{"limit":60,"windowSeconds":60}],"quota":null,"allowedIps":null,"expiresAt":null}',1);
INSERT INTO "wardkey_audit" VALUES(30,1893456000000,'quota.low','wardkey',NULL,NULL,'acme',NULL,'{"level":"owner","quota":{"limit":50,"period":"month"},"spent":40,"resetsAt":"2030-02-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(31,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_pM7XwNSzcY2AAOph7','{"name":"limited","services":["billing"],"rateLimits":[{"limit":5,"windowSeconds":60}],"quota":{"limit":1,"period":"total"},"keyId":"key_5dvRF99Hjnu2ovn8PT5"}',0);
INSERT INTO "wardkey_audit" VALUES(32,1893456000000,'key.create','library',NULL,NULL,'ada','key_4GN4ue6nWTyJAo01XqG','{"name":"daily","agentId":null,"scopes":[],"rateLimits":[{"limit":1,"windowSeconds":86400}],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(33,1893456000000,'key.import','library',NULL,NULL,NULL,NULL,'{"from":"csv","added":1,"revoked":0}',0);
INSERT INTO "wardkey_audit" VALUES(34,1893456000000,'key.import','library',NULL,NULL,NULL,NULL,'{"from":"drf","added":1,"revoked":0}',0);
INSERT INTO "wardkey_audit" VALUES(35,1893456000000,'quota.spent','wardkey',NULL,NULL,'acme',NULL,'{"level":"owner","quota":{"limit":50,"period":"month"},"spent":60,"resetsAt":"2030-02-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(36,1893456000000,'quota.low','wardkey',NULL,NULL,'ada','agent_pM7XwNSzcY2AAOph7','{"level":"agent","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(37,1893456000000,'quota.spent','wardkey',NULL,NULL,'ada','agent_pM7XwNSzcY2AAOph7','{"level":"agent","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(38,1798140459938,'quota.low','wardkey',NULL,NULL,'ada','key_7kjPve1r5GWTOh1gi1M','{"level":"key","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(39,1798140459938,'quota.spent','wardkey',NULL,NULL,'ada','key_7kjPve1r5GWTOh1gi1M','{"level":"key","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(40,1893463200000,'key.create','library',NULL,NULL,'root','key_hO51sNVVbScRv1FyQJM','{"name":"admin","agentId":null,"scopes":["wardkey:admin"],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
CREATE TABLE wardkey_busy_keys (
    hour BIGINT NOT NULL,
    key_id TEXT NOT NULL,
    agent_id TEXT,
    requests BIGINT NOT NULL,
    PRIMARY KEY (hour, key_id)
) WITHOUT ROWID;
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_0fRJbmjEpmvLT7J6ir6',NULL,2);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_4GN4ue6nWTyJAo01XqG',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_5bIbdTKj3wiOw91aGOp','agent_OGvpAWXlZ713VctG0',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_5dvRF99Hjnu2ovn8PT5','agent_pM7XwNSzcY2AAOph7',2);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_6AG2C6jGiW6TQd8g7yJ',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_7kjPve1r5GWTOh1gi1M',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_8ks4Hcd3blVOtg2UXAd','agent_HrH3PY7a5mSXvSt4n',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_Hd4klo3Ga1vWrpgRHM8',NULL,2);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_IVw4MYqVQUnDCxBrtle',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_Ps45LG0RxNNfcGYSsdz','agent_GW15x5w5GyN2cW8kw',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_dX4Y43CnsS89PzQmU9R',NULL,6);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_hV2hBOJUG81ZfPjBaLy',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_lwvoF5XnJvNJ2oYzepR',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_o67FfqE8QvHU1mtOECb',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_on1KeY9Zmyze72Gcbk5',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_qQYODGWs8QoL0hudQTn',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_0fRJbmjEpmvLT7J6ir6',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_4GN4ue6nWTyJAo01XqG',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_5bIbdTKj3wiOw91aGOp','agent_OGvpAWXlZ713VctG0',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_5dvRF99Hjnu2ovn8PT5','agent_pM7XwNSzcY2AAOph7',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_6AG2C6jGiW6TQd8g7yJ',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_7kjPve1r5GWTOh1gi1M',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_8ks4Hcd3blVOtg2UXAd','agent_HrH3PY7a5mSXvSt4n',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_Hd4klo3Ga1vWrpgRHM8',NULL,2);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_IVw4MYqVQUnDCxBrtle',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_Ps45LG0RxNNfcGYSsdz','agent_GW15x5w5GyN2cW8kw',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_dX4Y43CnsS89PzQmU9R',NULL,4);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_hV2hBOJUG81ZfPjBaLy',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_lwvoF5XnJvNJ2oYzepR',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_o67FfqE8QvHU1mtOECb',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_on1KeY9Zmyze72Gcbk5',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_qQYODGWs8QoL0hudQTn',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893463200000,'key_hO51sNVVbScRv1FyQJM',NULL,1);
CREATE TABLE wardkey_changes (
    number BIGINT NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    at BIGINT NOT NULL
, tag BIGINT);
INSERT INTO "wardkey_changes" VALUES(1,'key','key_dX4Y43CnsS89PzQmU9R',1798140459658,236757051695521);
INSERT INTO "wardkey_changes" VALUES(2,'key','key_Hd4klo3Ga1vWrpgRHM8',1798140459673,2200052910678987);
INSERT INTO "wardkey_changes" VALUES(3,'key','key_on1KeY9Zmyze72Gcbk5',1798140459682,975615622275826);
INSERT INTO "wardkey_changes" VALUES(4,'key','key_qQYODGWs8QoL0hudQTn',1798140459686,1585594025766342);
INSERT INTO "wardkey_changes" VALUES(5,'owner','ada',1798140459698,2977405878049473);
INSERT INTO "wardkey_changes" VALUES(6,'owner','grace',1798140459702,496608549285080);
INSERT INTO "wardkey_changes" VALUES(7,'erased','61481',1798140459712,1203586494110485);
INSERT INTO "wardkey_changes" VALUES(8,'agent','agent_OGvpAWXlZ713VctG0',1798140459753,953622771435568);
INSERT INTO "wardkey_changes" VALUES(9,'agent','agent_GW15x5w5GyN2cW8kw',1798140459758,51756208401707);
INSERT INTO "wardkey_changes" VALUES(10,'plans','',1798140459762,2013921293135278);
INSERT INTO "wardkey_changes" VALUES(11,'owner','acme',1798140459770,3931282507451487);
INSERT INTO "wardkey_changes" VALUES(12,'import','',1798140459853,3373499783201168);
INSERT INTO "wardkey_changes" VALUES(13,'import','',1798140459898,4350729298731516);
CREATE TABLE wardkey_charges (
    id BLOB NOT NULL PRIMARY KEY,
    at BIGINT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_charges" VALUES(X'BFD6A48079E7614F31CED939AB6D119029454D3B4B47DCBE4BF63FE6C214C963',1798140459790);
CREATE TABLE wardkey_idempotent_calls (
    id BLOB NOT NULL PRIMARY KEY,
    request BLOB NOT NULL,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    secret BLOB NOT NULL,
    at BIGINT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_idempotent_calls" VALUES(X'092B9BDB579B400A3251D07F98669E22E288B7CBD33379F7BA17CAD125466ADE',X'6D83A1CA9772E7552C2101ADDA1ACF81B9438CCE354A7A494EABF7E4183FEDBE','key_0fRJbmjEpmvLT7J6ir6',X'77A76B05794C5D7A094FA5C585D1A13F6A790384CFFD605ACB6D9A0668B70AAE',1893456000000);
CREATE TABLE wardkey_import (
    only_row BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    holder BIGINT,
    lease_until BIGINT NOT NULL,
    unfinished BOOLEAN NOT NULL
);
INSERT INTO "wardkey_import" VALUES(1,NULL,1798140469906,0);
CREATE TABLE wardkey_import_marks (
    mark BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_import_marks" VALUES(X'3A6C67256A51122E44BDFCB914F4760B03DA9A3CE0C7D0EDE0D7A11D55C7E26F','key_IAo8bCCxqdULg3cVv5j');
INSERT INTO "wardkey_import_marks" VALUES(X'9089A462A984FF569B4BCDA3AA9D608F04F7EE66448DC1265887000FC81F9942','key_6AG2C6jGiW6TQd8g7yJ');
CREATE TABLE wardkey_import_rows (
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    PRIMARY KEY (kind, id)
) WITHOUT ROWID;
CREATE TABLE wardkey_key_formats (
    prefix TEXT NOT NULL,
    shortest BIGINT NOT NULL,
    longest BIGINT NOT NULL,
    old_hashes BOOLEAN NOT NULL,
    PRIMARY KEY (prefix, shortest, longest, old_hashes)
);
INSERT INTO "wardkey_key_formats" VALUES('',32,32,0);
INSERT INTO "wardkey_key_formats" VALUES('',41,41,1);
CREATE TABLE wardkey_key_usage (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    service TEXT NOT NULL,
    requests BIGINT NOT NULL,
    units BIGINT NOT NULL,
    PRIMARY KEY (key_id, hour, outcome, service)
) WITHOUT ROWID;
INSERT INTO "wardkey_key_usage" VALUES('key_0fRJbmjEpmvLT7J6ir6',1893456000000,'ok','',1,60);
INSERT INTO "wardkey_key_usage" VALUES('key_0fRJbmjEpmvLT7J6ir6',1893456000000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_0fRJbmjEpmvLT7J6ir6',1893459600000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_4GN4ue6nWTyJAo01XqG',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_4GN4ue6nWTyJAo01XqG',1893459600000,'rate_limited','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_5bIbdTKj3wiOw91aGOp',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_5bIbdTKj3wiOw91aGOp',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_5dvRF99Hjnu2ovn8PT5',1893456000000,'ok','billing',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_5dvRF99Hjnu2ovn8PT5',1893456000000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_5dvRF99Hjnu2ovn8PT5',1893459600000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_6AG2C6jGiW6TQd8g7yJ',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_6AG2C6jGiW6TQd8g7yJ',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_7kjPve1r5GWTOh1gi1M',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_7kjPve1r5GWTOh1gi1M',1893459600000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_8ks4Hcd3blVOtg2UXAd',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_8ks4Hcd3blVOtg2UXAd',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_Hd4klo3Ga1vWrpgRHM8',1893456000000,'ok','',2,2);
INSERT INTO "wardkey_key_usage" VALUES('key_Hd4klo3Ga1vWrpgRHM8',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_Hd4klo3Ga1vWrpgRHM8',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_IVw4MYqVQUnDCxBrtle',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_IVw4MYqVQUnDCxBrtle',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_LL0adSHmmYRAsNevXNs',1893456000000,'ok','',3,3);
INSERT INTO "wardkey_key_usage" VALUES('key_LL0adSHmmYRAsNevXNs',1893459600000,'ok','',2,2);
INSERT INTO "wardkey_key_usage" VALUES('key_Ps45LG0RxNNfcGYSsdz',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_Ps45LG0RxNNfcGYSsdz',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_dX4Y43CnsS89PzQmU9R',1893456000000,'ok','',6,6);
INSERT INTO "wardkey_key_usage" VALUES('key_dX4Y43CnsS89PzQmU9R',1893459600000,'ok','',4,4);
INSERT INTO "wardkey_key_usage" VALUES('key_fSoDEEwY1AqU5Z6Myf2',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_fSoDEEwY1AqU5Z6Myf2',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_hO51sNVVbScRv1FyQJM',1893463200000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_hV2hBOJUG81ZfPjBaLy',1893456000000,'ip_not_allowed','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_hV2hBOJUG81ZfPjBaLy',1893459600000,'ip_not_allowed','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_lwvoF5XnJvNJ2oYzepR',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_lwvoF5XnJvNJ2oYzepR',1893459600000,'key_expired','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_o67FfqE8QvHU1mtOECb',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_o67FfqE8QvHU1mtOECb',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_on1KeY9Zmyze72Gcbk5',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_on1KeY9Zmyze72Gcbk5',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_qQYODGWs8QoL0hudQTn',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_qQYODGWs8QoL0hudQTn',1893459600000,'invalid_key','',1,0);
CREATE TABLE wardkey_keys (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner_id TEXT NOT NULL REFERENCES wardkey_owners (id) ON DELETE CASCADE,
    agent_id TEXT REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    prefix TEXT NOT NULL,
    hint TEXT NOT NULL,
    scopes TEXT NOT NULL DEFAULT '[]',
    rate_limits TEXT NOT NULL DEFAULT '[]',
    quota TEXT,
    allowed_ips TEXT,
    metadata TEXT NOT NULL DEFAULT '{}',
    imposed TEXT NOT NULL DEFAULT '{}',
    enabled BOOLEAN NOT NULL DEFAULT TRUE,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    revoked_at BIGINT,
    -- Only for delegated keys. minted_by is the digest of the parent's secret.
    parent_id TEXT,
    root_id TEXT,
    chain TEXT,
    minted_by BLOB,
    services TEXT
);
INSERT INTO "wardkey_keys" VALUES(1,'key_dX4Y43CnsS89PzQmU9R','ada',NULL,'Zoë''s "key" 🔑','acme_live','acme_live_FHnp38','["reports:*","wardkey:delegate"]','[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}]','{"limit":100,"period":"month"}','["192.0.2.0/24","2001:db8::/32"]','{"plan":{"tier":2,"path":"a\\b"}}','{"rateLimits":[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}],"allowedIps":["192.0.2.0/24","2001:db8::/32"],"expiresAt":"2030-04-01T00:00:00Z","quota":{"limit":100,"period":"month"}}',1,1893456000000,1901232000000,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(2,'key_LL0adSHmmYRAsNevXNs','ada',NULL,'delegated','acme_live','acme_live_F97Wd9','["reports:*","wardkey:delegate"]','[]',NULL,NULL,'{}','{}',1,1893456000000,1893542400000,NULL,'key_dX4Y43CnsS89PzQmU9R','key_dX4Y43CnsS89PzQmU9R','["key_dX4Y43CnsS89PzQmU9R"]',X'8F5C98914390352BAF873F0D66E0DA41235E36C3D8222AF6ADF61817FF475C8B','[]');
INSERT INTO "wardkey_keys" VALUES(3,'key_fSoDEEwY1AqU5Z6Myf2','ada',NULL,'delegated','acme_live','acme_live_Vwj2Wk','["reports:list","reports:read"]','[]',NULL,NULL,'{}','{}',1,1893456000000,1893542400000,NULL,'key_LL0adSHmmYRAsNevXNs','key_dX4Y43CnsS89PzQmU9R','["key_dX4Y43CnsS89PzQmU9R","key_LL0adSHmmYRAsNevXNs"]',X'679F173B15D8311DC6FA9427C626BAD55FD55BD50922176A1C13842E4CE24A7C','[]');
INSERT INTO "wardkey_keys" VALUES(4,'key_Hd4klo3Ga1vWrpgRHM8','ada',NULL,'rotated','wk','wk_4aVneD','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(5,'key_on1KeY9Zmyze72Gcbk5','ada',NULL,'revoked','wk','wk_lwKDgc','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,1893456000000,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(6,'key_qQYODGWs8QoL0hudQTn','ada',NULL,'disabled','wk','wk_cjXVYi','[]','[]',NULL,NULL,'{}','{"disabled":true}',0,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(7,'key_o67FfqE8QvHU1mtOECb','grace',NULL,'suspended','wk','wk_MYA7yF','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(9,'key_IVw4MYqVQUnDCxBrtle','linus',NULL,'own','wk','wk_tNgNKI','[]','[{"limit":60,"windowSeconds":60}]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(10,'key_lwvoF5XnJvNJ2oYzepR','ada',NULL,'expired','wk','wk_m48NOD','[]','[]',NULL,NULL,'{}','{"expiresAt":"2030-01-01T00:01:00Z"}',1,1893456000000,1893456060000,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(11,'key_hV2hBOJUG81ZfPjBaLy','ada',NULL,'elsewhere','wk','wk_TtpkLs','[]','[]',NULL,'["198.51.100.7/32"]','{}','{"allowedIps":["198.51.100.7/32"]}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(12,'key_7kjPve1r5GWTOh1gi1M','ada',NULL,'spent','wk','wk_2ZbzSr','[]','[]','{"limit":1,"period":"total"}',NULL,'{}','{"quota":{"limit":1,"period":"total"}}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(13,'key_8ks4Hcd3blVOtg2UXAd','ada','agent_HrH3PY7a5mSXvSt4n','working','agt','agt_FGlib4','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(14,'key_5bIbdTKj3wiOw91aGOp','ada','agent_OGvpAWXlZ713VctG0','paused','agt','agt_rscHtT','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(15,'key_Ps45LG0RxNNfcGYSsdz','ada','agent_GW15x5w5GyN2cW8kw','retired','agt','agt_fiHnho','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,1893456000000,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(16,'key_0fRJbmjEpmvLT7J6ir6','acme',NULL,'overdrawn','wk','wk_Zx5AjC','[]','[{"limit":60,"windowSeconds":60}]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(17,'key_5dvRF99Hjnu2ovn8PT5','ada','agent_pM7XwNSzcY2AAOph7','limited','agt','agt_WVsHKF','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(18,'key_4GN4ue6nWTyJAo01XqG','ada',NULL,'daily','wk','wk_ixsSvB','[]','[{"limit":1,"windowSeconds":86400}]',NULL,NULL,'{}','{"rateLimits":[{"limit":1,"windowSeconds":86400}]}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(19,'key_6AG2C6jGiW6TQd8g7yJ','ada',NULL,'old','wk','a-key','["reports:read"]','[]',NULL,NULL,'{"imported":{"id":"7","from":"csv"}}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(20,'key_IAo8bCCxqdULg3cVv5j','imported',NULL,'imported','wk','AAAAAAAA.','[]','[]',NULL,NULL,'{"imported":{"id":"AAAAAAAA","from":"drf"}}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(21,'key_hO51sNVVbScRv1FyQJM','root',NULL,'admin','wk','wk_inZ4gt','["wardkey:admin"]','[]',NULL,NULL,'{}','{}',1,1893463200000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE wardkey_level_quotas (
    key_id TEXT NOT NULL PRIMARY KEY,
    spent BIGINT NOT NULL,
    round BIGINT NOT NULL,
    reserved_at BIGINT NOT NULL,
    month_carried BIGINT,
    total_carried BIGINT,
    last_quota TEXT,
    low_round BIGINT,
    spent_round BIGINT,
    owner_id TEXT
) WITHOUT ROWID;
INSERT INTO "wardkey_level_quotas" VALUES('agent:1ea39c16817ca0a45b716913e1a7e426',1,0,1893459600000,0,0,'{"limit":1,"period":"total"}',0,0,NULL);
INSERT INTO "wardkey_level_quotas" VALUES('owner:822b33ad87c148a0a20a5ba7cd5ebcaa',60,0,1893459600000,0,NULL,'{"limit":50,"period":"month"}',0,0,'acme');
CREATE TABLE wardkey_log (
    only_row BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    head BIGINT NOT NULL
);
INSERT INTO "wardkey_log" VALUES(1,13);
CREATE TABLE wardkey_migrations
                 (version BIGINT NOT NULL PRIMARY KEY, applied_at BIGINT NOT NULL);
INSERT INTO "wardkey_migrations" VALUES(1,1798140459597);
INSERT INTO "wardkey_migrations" VALUES(2,1798140459603);
CREATE TABLE wardkey_node_versions (
    node_id BIGINT NOT NULL PRIMARY KEY REFERENCES wardkey_nodes (id) ON DELETE CASCADE,
    version TEXT NOT NULL
);
CREATE TABLE wardkey_nodes (
    id BIGINT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL,
    lease_until BIGINT NOT NULL,
    acknowledged BIGINT NOT NULL DEFAULT 0
);
CREATE TABLE wardkey_owner_limits (
    owner_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_owners (id) ON DELETE CASCADE,
    counter TEXT NOT NULL UNIQUE,
    plan TEXT REFERENCES wardkey_plans (name),
    rate_limits TEXT NOT NULL,
    quota TEXT
) WITHOUT ROWID;
INSERT INTO "wardkey_owner_limits" VALUES('acme','owner:822b33ad87c148a0a20a5ba7cd5ebcaa','pro','[{"limit":90,"windowSeconds":60}]',NULL);
CREATE TABLE wardkey_owners (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    email TEXT,
    suspended BOOLEAN NOT NULL DEFAULT FALSE,
    created_at BIGINT NOT NULL
);
INSERT INTO "wardkey_owners" VALUES(1,'ada','ada@example.com',0,1893456000000);
INSERT INTO "wardkey_owners" VALUES(2,'grace',NULL,1,1893456000000);
INSERT INTO "wardkey_owners" VALUES(6,'linus',NULL,0,1893456000000);
INSERT INTO "wardkey_owners" VALUES(7,'acme',NULL,0,1893456000000);
INSERT INTO "wardkey_owners" VALUES(9,'imported',NULL,0,1893456000000);
INSERT INTO "wardkey_owners" VALUES(10,'root',NULL,0,1893463200000);
CREATE TABLE wardkey_plans (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    limits TEXT NOT NULL,
    max_active_keys BIGINT,
    scopes TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
INSERT INTO "wardkey_plans" VALUES(1,'pro','{"rateLimits":[{"limit":600,"windowSeconds":60}],"quota":{"limit":50,"period":"month"}}',9,'["reports:read"]',1893456000000);
CREATE TABLE wardkey_quota_holdings (
    key_id TEXT NOT NULL,
    holder BIGINT NOT NULL,
    round BIGINT NOT NULL,
    units BIGINT NOT NULL,
    unspent BIGINT NOT NULL,
    sequence BIGINT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (key_id, holder)
) WITHOUT ROWID;
INSERT INTO "wardkey_quota_holdings" VALUES('agent:1ea39c16817ca0a45b716913e1a7e426',7320849492301037800,0,1,0,3,1798140459971);
INSERT INTO "wardkey_quota_holdings" VALUES('key_7kjPve1r5GWTOh1gi1M',8552408133802609784,0,1,0,3,1798140459960);
INSERT INTO "wardkey_quota_holdings" VALUES('key_dX4Y43CnsS89PzQmU9R',8153708269398217926,0,10,0,6,1798140459977);
INSERT INTO "wardkey_quota_holdings" VALUES('owner:822b33ad87c148a0a20a5ba7cd5ebcaa',5701113727910203290,0,20,0,5,1798140459965);
CREATE TABLE wardkey_quotas (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    spent BIGINT NOT NULL,
    round BIGINT NOT NULL,
    reserved_at BIGINT NOT NULL
, month_carried BIGINT, total_carried BIGINT, last_quota TEXT, low_round BIGINT, spent_round BIGINT) WITHOUT ROWID;
INSERT INTO "wardkey_quotas" VALUES('key_7kjPve1r5GWTOh1gi1M',1,0,1893459600000,NULL,NULL,'{"limit":1,"period":"total"}',0,0);
INSERT INTO "wardkey_quotas" VALUES('key_dX4Y43CnsS89PzQmU9R',10,0,1893459600000,NULL,NULL,'{"limit":100,"period":"month"}',NULL,NULL);
CREATE TABLE wardkey_refusals (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    code TEXT NOT NULL,
    cause TEXT NOT NULL,
    service TEXT NOT NULL,
    address TEXT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (key_id, code, cause, service, address)
) WITHOUT ROWID;
INSERT INTO "wardkey_refusals" VALUES('key_0fRJbmjEpmvLT7J6ir6','quota_exceeded','owner_quota','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_4GN4ue6nWTyJAo01XqG','rate_limited','key_rate_limit','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_5bIbdTKj3wiOw91aGOp','invalid_key','agent_disabled','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_5dvRF99Hjnu2ovn8PT5','quota_exceeded','agent_quota','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_7kjPve1r5GWTOh1gi1M','quota_exceeded','key_quota','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_Hd4klo3Ga1vWrpgRHM8','invalid_key','replaced_by_rotation','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_Ps45LG0RxNNfcGYSsdz','invalid_key','revoked','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_hV2hBOJUG81ZfPjBaLy','ip_not_allowed','address_not_listed','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_lwvoF5XnJvNJ2oYzepR','key_expired','expired','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_o67FfqE8QvHU1mtOECb','invalid_key','owner_suspended','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_on1KeY9Zmyze72Gcbk5','invalid_key','revoked','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_qQYODGWs8QoL0hudQTn','invalid_key','disabled','','192.0.2.1',1893459600000);
CREATE TABLE wardkey_removed_secrets (
    digest BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE TABLE wardkey_saved_windows (
    key_id TEXT NOT NULL,
    seconds BIGINT NOT NULL,
    data TEXT NOT NULL,
    ends_at BIGINT NOT NULL,
    PRIMARY KEY (key_id, seconds)
) WITHOUT ROWID;
INSERT INTO "wardkey_saved_windows" VALUES('key_4GN4ue6nWTyJAo01XqG',86400,'{"key":"key_4GN4ue6nWTyJAo01XqG","seconds":86400,"requests":[["2030-01-01T00:00:00Z",1]]}',1893542400000);
INSERT INTO "wardkey_saved_windows" VALUES('key_dX4Y43CnsS89PzQmU9R',86400,'{"key":"key_dX4Y43CnsS89PzQmU9R","seconds":86400,"requests":[["2030-01-01T01:00:00.033Z",10]]}',1893546000033);
CREATE TABLE wardkey_secrets (
    digest BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    ends_at BIGINT,
    lookup TEXT,
    old_hash TEXT
) WITHOUT ROWID;
INSERT INTO "wardkey_secrets" VALUES(X'1602F3BC4A0FF2891875096FC48E3505610CE4311990E3802CFC91A2B9CFABB3','key_5dvRF99Hjnu2ovn8PT5',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'2768AF874DDDAC93A2FF86EFD328B13CD3CF7747D4A221899C8D47DFF9E05E7D','key_fSoDEEwY1AqU5Z6Myf2',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'2BE22A58639110CDBA4FD91B113120C54E0AB69271D76982C93348C9BA5F6F81','key_Hd4klo3Ga1vWrpgRHM8',1893456000000,1893456060000,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'36833872B87FF17988C9CBBECDF4930104BBE31DC2BAF4E5FF4A71EAC6345A05','key_lwvoF5XnJvNJ2oYzepR',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'38901B08D4A05B53A4E04B40171F834E1D10C3F0B7390508E52E85FA1C868AF8','key_on1KeY9Zmyze72Gcbk5',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'3A134AE935A842807BAFBA129BDA2FD938773F08FE58C6B818D9AE630E769932','key_Hd4klo3Ga1vWrpgRHM8',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'484F5B4E9663228B335D147E76A92DAA8BCF0E4FCC150FEB3C5FF6FEC58DAD5A','key_hO51sNVVbScRv1FyQJM',1893463200000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'4BA48B0F9BDDB65A2D2605896F5BB14426ECB14B4A4898B701BA70B1C6E75344','key_dX4Y43CnsS89PzQmU9R',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'4C2FD43DBAD8D4EB0D3D162F48DCCC1DD93D07AEB3C802FCFACD3A6BA5C3244A','key_6AG2C6jGiW6TQd8g7yJ',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'679F173B15D8311DC6FA9427C626BAD55FD55BD50922176A1C13842E4CE24A7C','key_LL0adSHmmYRAsNevXNs',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'77A76B05794C5D7A094FA5C585D1A13F6A790384CFFD605ACB6D9A0668B70AAE','key_0fRJbmjEpmvLT7J6ir6',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'8F5C98914390352BAF873F0D66E0DA41235E36C3D8222AF6ADF61817FF475C8B','key_dX4Y43CnsS89PzQmU9R',1893456000000,1893542400000,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'9161E70BE19F757082C1F7E221BA368F6F9B5CE8D26336CAD49D6EBF3B994CB9','key_7kjPve1r5GWTOh1gi1M',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'9917F4B132280963A9B7C8AF45653ECEFCB645825F56BABDCEBAFF50159FC219','key_8ks4Hcd3blVOtg2UXAd',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'BC6A60C11A3C9AB3B460095326759CB5C918F32477ED9220B857550E900BEC13','key_IVw4MYqVQUnDCxBrtle',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'C7E27B3756498A0099DB51B553BA21B1D141C447ED116C3A70D438B57EB4207C','key_o67FfqE8QvHU1mtOECb',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'CFDD2F636F5819EB51DFA946E34EEBD301EF66F4C3F86C19D4C6290A15D8EFE0','key_qQYODGWs8QoL0hudQTn',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'DEDFD589AF279FD98FD96220632AD9FE2D2234E0C6A1DB860BD4746A9E0397FA','key_5bIbdTKj3wiOw91aGOp',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'E49263193B13C2056E7CE97D1A9BD7A8D447BC7E0C85A9477D920230363DA5DD','key_hV2hBOJUG81ZfPjBaLy',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'F0F37FA040808A1E765324E68C5500F7443990FB40F94631BE0E5753F8E17F6E','key_IAo8bCCxqdULg3cVv5j',1893456000000,NULL,'AAAAAAAA.','sha512$$14c0a7c1e6d6df0cd6402ede0ff956729976fc1db20a1ce3df90212e2c166c4bbc432c86b105049db84a91ad78a5047af53578a5e65c3595c099c82c03c14539');
INSERT INTO "wardkey_secrets" VALUES(X'F7AD2C173EA4F047D339091D4F3879E98F23F2311355A618D91C4AB2B295B434','key_4GN4ue6nWTyJAo01XqG',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'F7D033859186FDEF5FDEBBAA2AF46CBD88261E9D00EE01B1234FACF1F148CAD3','key_Ps45LG0RxNNfcGYSsdz',1893456000000,NULL,NULL,NULL);
CREATE TABLE wardkey_service_traffic (
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    service TEXT NOT NULL,
    requests BIGINT NOT NULL,
    units BIGINT NOT NULL,
    PRIMARY KEY (hour, outcome, service)
) WITHOUT ROWID;
INSERT INTO "wardkey_service_traffic" VALUES(1893456000000,'invalid_key','',6,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893456000000,'ip_not_allowed','',1,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893456000000,'ok','',15,74);
INSERT INTO "wardkey_service_traffic" VALUES(1893456000000,'ok','billing',1,1);
INSERT INTO "wardkey_service_traffic" VALUES(1893456000000,'quota_exceeded','',2,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893459600000,'invalid_key','',7,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893459600000,'ip_not_allowed','',1,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893459600000,'key_expired','',1,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893459600000,'ok','',8,8);
INSERT INTO "wardkey_service_traffic" VALUES(1893459600000,'quota_exceeded','',3,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893459600000,'rate_limited','',1,0);
INSERT INTO "wardkey_service_traffic" VALUES(1893463200000,'ok','',1,1);
CREATE TABLE wardkey_services (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    description TEXT,
    owner_id TEXT REFERENCES wardkey_owners (id) ON DELETE SET NULL,
    open BOOLEAN NOT NULL DEFAULT FALSE,
    created_at BIGINT NOT NULL
);
INSERT INTO "wardkey_services" VALUES(1,'billing','Invoices','ada',0,1893456000000);
INSERT INTO "wardkey_services" VALUES(2,'search',NULL,NULL,1,1893456000000);
CREATE TABLE wardkey_sessions (
    digest BLOB NOT NULL PRIMARY KEY,
    owner_id TEXT NOT NULL,
    data TEXT NOT NULL,
    expires_at BIGINT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_sessions" VALUES(X'062A02131A70D6148ABEFEF8BE9BEA81463F9E99B905D23A157232B684967C02','root','{"key":[72,79,91,78,150,99,34,139,51,93,20,126,118,169,45,170,139,207,14,79,204,21,15,235,60,95,246,254,197,141,173,90]}',1893492000000);
CREATE TABLE wardkey_token_usage (
    key_id TEXT NOT NULL,
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    service TEXT NOT NULL,
    requests BIGINT NOT NULL,
    units BIGINT NOT NULL,
    PRIMARY KEY (key_id, hour, outcome, service)
) WITHOUT ROWID;
CREATE TABLE wardkey_traffic (
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    requests BIGINT NOT NULL,
    PRIMARY KEY (hour, outcome)
) WITHOUT ROWID;
CREATE TABLE wardkey_update_times (
    target TEXT NOT NULL PRIMARY KEY,
    at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE TABLE wardkey_usage (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    requests BIGINT NOT NULL,
    PRIMARY KEY (key_id, hour, outcome)
) WITHOUT ROWID;
CREATE TABLE wardkey_usage_batches (
    node_id BIGINT NOT NULL PRIMARY KEY,
    number BIGINT NOT NULL,
    at BIGINT NOT NULL
);
INSERT INTO "wardkey_usage_batches" VALUES(4525138466092677602,3,1798140460001);
CREATE TABLE wardkey_usage_journal (
    node_id BIGINT NOT NULL,
    number BIGINT NOT NULL,
    at BIGINT NOT NULL,
    first_key TEXT NOT NULL,
    counts TEXT NOT NULL,
    PRIMARY KEY (node_id, number)
);
CREATE TABLE wardkey_usage_totals (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    admitted BIGINT NOT NULL,
    last_used_at BIGINT
) WITHOUT ROWID;
INSERT INTO "wardkey_usage_totals" VALUES('key_0fRJbmjEpmvLT7J6ir6',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_4GN4ue6nWTyJAo01XqG',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_5dvRF99Hjnu2ovn8PT5',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_6AG2C6jGiW6TQd8g7yJ',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_7kjPve1r5GWTOh1gi1M',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_8ks4Hcd3blVOtg2UXAd',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_Hd4klo3Ga1vWrpgRHM8',3,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_IVw4MYqVQUnDCxBrtle',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_LL0adSHmmYRAsNevXNs',5,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_dX4Y43CnsS89PzQmU9R',10,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_fSoDEEwY1AqU5Z6Myf2',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_hO51sNVVbScRv1FyQJM',1,1893463200000);
INSERT INTO "wardkey_usage_totals" VALUES('key_lwvoF5XnJvNJ2oYzepR',1,1893456000000);
CREATE TABLE wardkey_webhooks (
    id TEXT NOT NULL PRIMARY KEY,
    url TEXT NOT NULL,
    events TEXT NOT NULL,
    configured_at BIGINT NOT NULL,
    position BIGINT NOT NULL,
    failures BIGINT NOT NULL DEFAULT 0,
    retry_at BIGINT,
    last_success_at BIGINT,
    last_error_at BIGINT,
    last_error TEXT,
    holder BIGINT,
    lease_until BIGINT NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE INDEX wardkey_agents_owner ON wardkey_agents (owner_id, seq);
CREATE INDEX wardkey_agent_services_service ON wardkey_agent_services (service_name);
CREATE INDEX wardkey_keys_parent ON wardkey_keys (parent_id, seq) WHERE parent_id IS NOT NULL;
CREATE INDEX wardkey_keys_root ON wardkey_keys (root_id, expires_at) WHERE root_id IS NOT NULL;
CREATE INDEX wardkey_keys_owner ON wardkey_keys (owner_id, seq);
CREATE INDEX wardkey_keys_agent ON wardkey_keys (agent_id, seq) WHERE agent_id IS NOT NULL;
CREATE INDEX wardkey_keys_revoked ON wardkey_keys (seq) WHERE revoked_at IS NOT NULL;
CREATE INDEX wardkey_keys_disabled ON wardkey_keys (seq) WHERE NOT enabled;
CREATE INDEX wardkey_keys_expiring ON wardkey_keys (seq, expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX wardkey_secrets_key ON wardkey_secrets (key_id);
CREATE INDEX wardkey_secrets_lookup ON wardkey_secrets (lookup) WHERE lookup IS NOT NULL;
CREATE INDEX wardkey_usage_hour ON wardkey_usage (hour);
CREATE INDEX wardkey_sessions_owner ON wardkey_sessions (owner_id, expires_at);
CREATE INDEX wardkey_audit_owner ON wardkey_audit (owner_id, seq);
CREATE INDEX wardkey_audit_target ON wardkey_audit (target, seq);
CREATE INDEX wardkey_audit_actor ON wardkey_audit (actor_owner, metered, seq)
    WHERE actor_owner IS NOT NULL;
CREATE INDEX wardkey_keys_expiry ON wardkey_keys (expires_at)
    WHERE expires_at IS NOT NULL AND root_id IS NULL AND revoked_at IS NULL;
CREATE INDEX wardkey_owner_limits_plan ON wardkey_owner_limits (plan) WHERE plan IS NOT NULL;
CREATE INDEX wardkey_key_usage_hour ON wardkey_key_usage (hour);
CREATE INDEX wardkey_token_usage_hour ON wardkey_token_usage (hour);
CREATE INDEX wardkey_service_traffic_service ON wardkey_service_traffic (service, hour);
CREATE INDEX wardkey_refusals_at ON wardkey_refusals (at);
CREATE INDEX wardkey_removed_secrets_key ON wardkey_removed_secrets (key_id);
CREATE INDEX wardkey_charges_at ON wardkey_charges (at);
CREATE INDEX wardkey_idempotent_calls_key ON wardkey_idempotent_calls (key_id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('wardkey_owners',10);
INSERT INTO "sqlite_sequence" VALUES('wardkey_keys',21);
INSERT INTO "sqlite_sequence" VALUES('wardkey_audit',40);
INSERT INTO "sqlite_sequence" VALUES('wardkey_services',2);
INSERT INTO "sqlite_sequence" VALUES('wardkey_agents',6);
INSERT INTO "sqlite_sequence" VALUES('wardkey_plans',1);
COMMIT;
