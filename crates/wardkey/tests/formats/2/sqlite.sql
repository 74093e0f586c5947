BEGIN TRANSACTION;
CREATE TABLE wardkey_agent_limits (
    agent_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    counter TEXT NOT NULL UNIQUE,
    limits TEXT NOT NULL,
    imposed TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_agent_limits" VALUES('agent_YueCDqFg8DUrJDbf1','agent:9198b5985b60e219fe28fa70fbda8365','{"rateLimits":[{"limit":5,"windowSeconds":60}],"quota":{"limit":1,"period":"total"}}','{"rateLimits":[{"limit":5,"windowSeconds":60}],"quota":{"limit":1,"period":"total"}}');
CREATE TABLE wardkey_agent_services (
    agent_id TEXT NOT NULL REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    service_name TEXT NOT NULL REFERENCES wardkey_services (name) ON DELETE CASCADE,
    PRIMARY KEY (agent_id, service_name)
) WITHOUT ROWID;
INSERT INTO "wardkey_agent_services" VALUES('agent_97chsyAwwneOquGxz','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_CZ62lIy9hxXsiuGw1','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_YueCDqFg8DUrJDbf1','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_97chsyAwwneOquGxz','search');
INSERT INTO "wardkey_agent_services" VALUES('agent_CZ62lIy9hxXsiuGw1','search');
INSERT INTO "wardkey_agent_services" VALUES('agent_ngcuPYbtrKk8LycZq','search');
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
INSERT INTO "wardkey_agents" VALUES(1,'agent_CZ62lIy9hxXsiuGw1','ada','working',1,0,1893456000000,NULL);
INSERT INTO "wardkey_agents" VALUES(2,'agent_ngcuPYbtrKk8LycZq','ada','paused',0,1,1893456000000,NULL);
INSERT INTO "wardkey_agents" VALUES(3,'agent_97chsyAwwneOquGxz','ada','retired',0,0,1893456000000,1893456000000);
INSERT INTO "wardkey_agents" VALUES(6,'agent_YueCDqFg8DUrJDbf1','ada','limited',1,0,1893456000000,NULL);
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
INSERT INTO "wardkey_audit" VALUES(1,1893456000000,'key.create','library',NULL,NULL,'ada','key_c7U1tA6fMd4wWzeRNqm','{"name":"Zoë''s \"key\" 🔑","agentId":null,"scopes":["reports:*","wardkey:delegate"],"rateLimits":[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}],"quota":{"limit":100,"period":"month"},"allowedIps":["192.0.2.0/24","2001:db8::/32"],"expiresAt":"2030-04-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(2,1893456000000,'key.delegate','key_c7U1tA6fMd4wWzeRNqm','ada',NULL,'ada','key_se3RJfJ2y7VcLAanELC','{"name":"delegated","scopes":["reports:*","wardkey:delegate"],"services":[],"rateLimits":[],"quota":null,"chain":["key_c7U1tA6fMd4wWzeRNqm"],"expiresAt":"2030-01-02T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(3,1893456000000,'key.delegate','key_se3RJfJ2y7VcLAanELC','ada',NULL,'ada','key_fJCHPtNuXHyqVA5Bb3J','{"name":"delegated","scopes":["reports:list","reports:read"],"services":[],"rateLimits":[],"quota":null,"chain":["key_c7U1tA6fMd4wWzeRNqm","key_se3RJfJ2y7VcLAanELC"],"expiresAt":"2030-01-02T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(4,1893456000000,'key.rotate','library',NULL,NULL,'ada','key_c7U1tA6fMd4wWzeRNqm','{"graceSeconds":86400}',0);
INSERT INTO "wardkey_audit" VALUES(5,1893456000000,'key.create','library',NULL,NULL,'ada','key_e5YTOYqz5nbGOL7FEqX','{"name":"rotated","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(6,1893456000000,'key.rotate','library',NULL,NULL,'ada','key_e5YTOYqz5nbGOL7FEqX','{"graceSeconds":60}',0);
INSERT INTO "wardkey_audit" VALUES(7,1893456000000,'key.create','library',NULL,NULL,'ada','key_dLK2WdzbW0s1dmRqKG1','{"name":"revoked","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(8,1893456000000,'key.create','library',NULL,NULL,'ada','key_qWv4DpjpyyacARIuhwf','{"name":"disabled","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(9,1893456000000,'key.revoke','library',NULL,NULL,'ada','key_dLK2WdzbW0s1dmRqKG1','{}',0);
INSERT INTO "wardkey_audit" VALUES(10,1893456000000,'key.update','library',NULL,NULL,'ada','key_qWv4DpjpyyacARIuhwf','{"status":"disabled","enabled":false}',0);
INSERT INTO "wardkey_audit" VALUES(11,1893456000000,'key.create','library',NULL,NULL,'grace','key_w9yjT24rs09OvPOxHAF','{"name":"suspended","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(12,1893456000000,'key.create','library',NULL,NULL,NULL,'key_LjuiHfHN5oS77OFqU52','{}',0);
INSERT INTO "wardkey_audit" VALUES(13,1893456000000,'owner.update','library',NULL,NULL,'ada',NULL,'{"email":"ada@example.com"}',0);
INSERT INTO "wardkey_audit" VALUES(14,1893456000000,'owner.suspend','library',NULL,NULL,'grace',NULL,'{"suspended":true}',0);
INSERT INTO "wardkey_audit" VALUES(15,1893456000000,'owner.erase','library',NULL,NULL,NULL,NULL,'{}',0);
INSERT INTO "wardkey_audit" VALUES(16,1893456000000,'key.create','user','linus','192.0.2.9','linus','key_WCPAZJJfOgcM4rtzBDN','{"name":"own","agentId":null,"scopes":[],"rateLimits":[{"limit":60,"windowSeconds":60}],"quota":null,"allowedIps":null,"expiresAt":null}',1);
INSERT INTO "wardkey_audit" VALUES(17,1893456000000,'key.create','library',NULL,NULL,'ada','key_qRYchthewj8Z4Uzv3mi','{"name":"expired","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":"2030-01-01T00:01:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(18,1893456000000,'key.create','library',NULL,NULL,'ada','key_KLIr8n0NFTHOYhJ2I2X','{"name":"elsewhere","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":["198.51.100.7/32"],"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(19,1893456000000,'key.create','library',NULL,NULL,'ada','key_viEbmCaVjwOc0PqyozV','{"name":"spent","agentId":null,"scopes":[],"rateLimits":[],"quota":{"limit":1,"period":"total"},"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(20,1893456000000,'service.create','library',NULL,NULL,'ada','billing','{"description":"Invoices","owner":"ada"}',0);
INSERT INTO "wardkey_audit" VALUES(21,1893456000000,'service.create','library',NULL,NULL,NULL,'search','{"open":true}',0);
INSERT INTO "wardkey_audit" VALUES(22,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_CZ62lIy9hxXsiuGw1','{"name":"working","services":["billing","search"],"rateLimits":[],"quota":null,"keyId":"key_3TzbptKDtd1cA6ge89N"}',0);
INSERT INTO "wardkey_audit" VALUES(23,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_ngcuPYbtrKk8LycZq','{"name":"paused","services":["billing","search"],"rateLimits":[],"quota":null,"keyId":"key_ShA9LdmSxZpvSCab8xk"}',0);
INSERT INTO "wardkey_audit" VALUES(24,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_97chsyAwwneOquGxz','{"name":"retired","services":["billing","search"],"rateLimits":[],"quota":null,"keyId":"key_CKguSyWsNZYU6Yc2tjo"}',0);
INSERT INTO "wardkey_audit" VALUES(25,1893456000000,'agent.update','library',NULL,NULL,'ada','agent_ngcuPYbtrKk8LycZq','{"services":["search"],"enabled":false}',0);
INSERT INTO "wardkey_audit" VALUES(26,1893456000000,'agent.retire','library',NULL,NULL,'ada','agent_97chsyAwwneOquGxz','{"enabled":false,"retiredAt":"2030-01-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(27,1893456000000,'plan.create','library',NULL,NULL,NULL,'pro','{"name":"pro","rateLimits":[{"limit":600,"windowSeconds":60}],"quota":{"limit":50,"period":"month"},"maxActiveKeys":9,"scopes":["reports:read"],"createdAt":"2030-01-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(28,1893456000000,'owner.update','library',NULL,NULL,'acme',NULL,'{"plan":"pro","rateLimits":[{"limit":90,"windowSeconds":60}],"effectiveRateLimits":[{"limit":90,"windowSeconds":60}],"effectiveQuota":{"limit":50,"period":"month"}}',0);
INSERT INTO "wardkey_audit" VALUES(29,1893456000000,'key.create','member-17','acme',NULL,'acme','key_g8coyvtmLQpUCjRhuoM','{"name":"overdrawn","agentId":null,"scopes":[],"rateLimits":[{"limit":60,"windowSeconds":60}],"quota":null,"allowedIps":null,"expiresAt":null}',1);
INSERT INTO "wardkey_audit" VALUES(30,1893456000000,'quota.low','wardkey',NULL,NULL,'acme',NULL,'{"level":"owner","quota":{"limit":50,"period":"month"},"spent":40,"resetsAt":"2030-02-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(31,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_YueCDqFg8DUrJDbf1','{"name":"limited","services":["billing"],"rateLimits":[{"limit":5,"windowSeconds":60}],"quota":{"limit":1,"period":"total"},"keyId":"key_OM379LISpKhRj2yI8QM"}',0);
INSERT INTO "wardkey_audit" VALUES(32,1893456000000,'key.create','library',NULL,NULL,'ada','key_wwGI2RQYHDd3kUvRuXg','{"name":"daily","agentId":null,"scopes":[],"rateLimits":[{"limit":1,"windowSeconds":86400}],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(33,1893456000000,'key.import','library',NULL,NULL,NULL,NULL,'{"from":"csv","added":1,"revoked":0}',0);
INSERT INTO "wardkey_audit" VALUES(34,1893456000000,'key.import','library',NULL,NULL,NULL,NULL,'{"from":"drf","added":1,"revoked":0}',0);
INSERT INTO "wardkey_audit" VALUES(35,1893456000000,'quota.spent','wardkey',NULL,NULL,'acme',NULL,'{"level":"owner","quota":{"limit":50,"period":"month"},"spent":60,"resetsAt":"2030-02-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(36,1893456000000,'quota.low','wardkey',NULL,NULL,'ada','agent_YueCDqFg8DUrJDbf1','{"level":"agent","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(37,1893456000000,'quota.spent','wardkey',NULL,NULL,'ada','agent_YueCDqFg8DUrJDbf1','{"level":"agent","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(38,1798130626198,'quota.low','wardkey',NULL,NULL,'ada','key_viEbmCaVjwOc0PqyozV','{"level":"key","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(39,1798130626198,'quota.spent','wardkey',NULL,NULL,'ada','key_viEbmCaVjwOc0PqyozV','{"level":"key","quota":{"limit":1,"period":"total"},"spent":1,"resetsAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(40,1893463200000,'key.create','library',NULL,NULL,'root','key_zt24hPxQBTaKMjakIZi','{"name":"admin","agentId":null,"scopes":["wardkey:admin"],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
CREATE TABLE wardkey_busy_keys (
    hour BIGINT NOT NULL,
    key_id TEXT NOT NULL,
    agent_id TEXT,
    requests BIGINT NOT NULL,
    PRIMARY KEY (hour, key_id)
) WITHOUT ROWID;
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_3TzbptKDtd1cA6ge89N','agent_CZ62lIy9hxXsiuGw1',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_CKguSyWsNZYU6Yc2tjo','agent_97chsyAwwneOquGxz',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_KLIr8n0NFTHOYhJ2I2X',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_OM379LISpKhRj2yI8QM','agent_YueCDqFg8DUrJDbf1',2);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_SMfdi3OLFJ6Mj9NPgXG',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_ShA9LdmSxZpvSCab8xk','agent_ngcuPYbtrKk8LycZq',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_WCPAZJJfOgcM4rtzBDN',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_c7U1tA6fMd4wWzeRNqm',NULL,6);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_dLK2WdzbW0s1dmRqKG1',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_e5YTOYqz5nbGOL7FEqX',NULL,2);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_g8coyvtmLQpUCjRhuoM',NULL,2);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_qRYchthewj8Z4Uzv3mi',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_qWv4DpjpyyacARIuhwf',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_viEbmCaVjwOc0PqyozV',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_w9yjT24rs09OvPOxHAF',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893456000000,'key_wwGI2RQYHDd3kUvRuXg',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_3TzbptKDtd1cA6ge89N','agent_CZ62lIy9hxXsiuGw1',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_CKguSyWsNZYU6Yc2tjo','agent_97chsyAwwneOquGxz',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_KLIr8n0NFTHOYhJ2I2X',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_OM379LISpKhRj2yI8QM','agent_YueCDqFg8DUrJDbf1',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_SMfdi3OLFJ6Mj9NPgXG',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_ShA9LdmSxZpvSCab8xk','agent_ngcuPYbtrKk8LycZq',1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_WCPAZJJfOgcM4rtzBDN',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_c7U1tA6fMd4wWzeRNqm',NULL,4);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_dLK2WdzbW0s1dmRqKG1',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_e5YTOYqz5nbGOL7FEqX',NULL,2);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_g8coyvtmLQpUCjRhuoM',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_qRYchthewj8Z4Uzv3mi',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_qWv4DpjpyyacARIuhwf',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_viEbmCaVjwOc0PqyozV',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_w9yjT24rs09OvPOxHAF',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893459600000,'key_wwGI2RQYHDd3kUvRuXg',NULL,1);
INSERT INTO "wardkey_busy_keys" VALUES(1893463200000,'key_zt24hPxQBTaKMjakIZi',NULL,1);
CREATE TABLE wardkey_changes (
    number BIGINT NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    at BIGINT NOT NULL
, tag BIGINT);
INSERT INTO "wardkey_changes" VALUES(1,'key','key_c7U1tA6fMd4wWzeRNqm',1798130625928,3617775065709071);
INSERT INTO "wardkey_changes" VALUES(2,'key','key_e5YTOYqz5nbGOL7FEqX',1798130625943,3961789333298925);
INSERT INTO "wardkey_changes" VALUES(3,'key','key_dLK2WdzbW0s1dmRqKG1',1798130625952,995589841290576);
INSERT INTO "wardkey_changes" VALUES(4,'key','key_qWv4DpjpyyacARIuhwf',1798130625958,1840784841234634);
INSERT INTO "wardkey_changes" VALUES(5,'owner','ada',1798130625968,3395288950307804);
INSERT INTO "wardkey_changes" VALUES(6,'owner','grace',1798130625974,4494898767534218);
INSERT INTO "wardkey_changes" VALUES(7,'erased','61481',1798130625983,3386284990628512);
INSERT INTO "wardkey_changes" VALUES(8,'agent','agent_ngcuPYbtrKk8LycZq',1798130626015,1376250785915118);
INSERT INTO "wardkey_changes" VALUES(9,'agent','agent_97chsyAwwneOquGxz',1798130626025,2585510428165901);
INSERT INTO "wardkey_changes" VALUES(10,'plans','',1798130626031,2151276100933858);
INSERT INTO "wardkey_changes" VALUES(11,'owner','acme',1798130626040,4124733607501351);
INSERT INTO "wardkey_changes" VALUES(12,'import','',1798130626117,1258686957996377);
INSERT INTO "wardkey_changes" VALUES(13,'import','',1798130626161,1098051213542030);
CREATE TABLE wardkey_charges (
    id BLOB NOT NULL PRIMARY KEY,
    at BIGINT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_charges" VALUES(X'019CED4E9AB69E505F76DF1197861933CDCF0F2B2B49F94E236C1591F93BF272',1798130626058);
CREATE TABLE wardkey_idempotent_calls (
    id BLOB NOT NULL PRIMARY KEY,
    request BLOB NOT NULL,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    secret BLOB NOT NULL,
    at BIGINT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_idempotent_calls" VALUES(X'092B9BDB579B400A3251D07F98669E22E288B7CBD33379F7BA17CAD125466ADE',X'6D83A1CA9772E7552C2101ADDA1ACF81B9438CCE354A7A494EABF7E4183FEDBE','key_g8coyvtmLQpUCjRhuoM',X'FDACFAC811850490BB1F0FA513E702AE1F65B4C076F7ACD1C7C54DB46EA008B4',1893456000000);
CREATE TABLE wardkey_import (
    only_row BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    holder BIGINT,
    lease_until BIGINT NOT NULL,
    unfinished BOOLEAN NOT NULL
);
INSERT INTO "wardkey_import" VALUES(1,NULL,1798130636169,0);
CREATE TABLE wardkey_import_marks (
    mark BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_import_marks" VALUES(X'3A6C67256A51122E44BDFCB914F4760B03DA9A3CE0C7D0EDE0D7A11D55C7E26F','key_sxsjs4HRF2m9pAzQAtj');
INSERT INTO "wardkey_import_marks" VALUES(X'9089A462A984FF569B4BCDA3AA9D608F04F7EE66448DC1265887000FC81F9942','key_SMfdi3OLFJ6Mj9NPgXG');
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
INSERT INTO "wardkey_key_usage" VALUES('key_3TzbptKDtd1cA6ge89N',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_3TzbptKDtd1cA6ge89N',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_CKguSyWsNZYU6Yc2tjo',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_CKguSyWsNZYU6Yc2tjo',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_KLIr8n0NFTHOYhJ2I2X',1893456000000,'ip_not_allowed','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_KLIr8n0NFTHOYhJ2I2X',1893459600000,'ip_not_allowed','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_OM379LISpKhRj2yI8QM',1893456000000,'ok','billing',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_OM379LISpKhRj2yI8QM',1893456000000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_OM379LISpKhRj2yI8QM',1893459600000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_SMfdi3OLFJ6Mj9NPgXG',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_SMfdi3OLFJ6Mj9NPgXG',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_ShA9LdmSxZpvSCab8xk',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_ShA9LdmSxZpvSCab8xk',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_WCPAZJJfOgcM4rtzBDN',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_WCPAZJJfOgcM4rtzBDN',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_c7U1tA6fMd4wWzeRNqm',1893456000000,'ok','',6,6);
INSERT INTO "wardkey_key_usage" VALUES('key_c7U1tA6fMd4wWzeRNqm',1893459600000,'ok','',4,4);
INSERT INTO "wardkey_key_usage" VALUES('key_dLK2WdzbW0s1dmRqKG1',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_dLK2WdzbW0s1dmRqKG1',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_e5YTOYqz5nbGOL7FEqX',1893456000000,'ok','',2,2);
INSERT INTO "wardkey_key_usage" VALUES('key_e5YTOYqz5nbGOL7FEqX',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_e5YTOYqz5nbGOL7FEqX',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_fJCHPtNuXHyqVA5Bb3J',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_fJCHPtNuXHyqVA5Bb3J',1893459600000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_g8coyvtmLQpUCjRhuoM',1893456000000,'ok','',1,60);
INSERT INTO "wardkey_key_usage" VALUES('key_g8coyvtmLQpUCjRhuoM',1893456000000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_g8coyvtmLQpUCjRhuoM',1893459600000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_qRYchthewj8Z4Uzv3mi',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_qRYchthewj8Z4Uzv3mi',1893459600000,'key_expired','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_qWv4DpjpyyacARIuhwf',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_qWv4DpjpyyacARIuhwf',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_se3RJfJ2y7VcLAanELC',1893456000000,'ok','',3,3);
INSERT INTO "wardkey_key_usage" VALUES('key_se3RJfJ2y7VcLAanELC',1893459600000,'ok','',2,2);
INSERT INTO "wardkey_key_usage" VALUES('key_viEbmCaVjwOc0PqyozV',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_viEbmCaVjwOc0PqyozV',1893459600000,'quota_exceeded','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_w9yjT24rs09OvPOxHAF',1893456000000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_w9yjT24rs09OvPOxHAF',1893459600000,'invalid_key','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_wwGI2RQYHDd3kUvRuXg',1893456000000,'ok','',1,1);
INSERT INTO "wardkey_key_usage" VALUES('key_wwGI2RQYHDd3kUvRuXg',1893459600000,'rate_limited','',1,0);
INSERT INTO "wardkey_key_usage" VALUES('key_zt24hPxQBTaKMjakIZi',1893463200000,'ok','',1,1);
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
INSERT INTO "wardkey_keys" VALUES(1,'key_c7U1tA6fMd4wWzeRNqm','ada',NULL,'Zoë''s "key" 🔑','acme_live','acme_live_Md3U7c','["reports:*","wardkey:delegate"]','[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}]','{"limit":100,"period":"month"}','["192.0.2.0/24","2001:db8::/32"]','{"plan":{"tier":2,"path":"a\\b"}}','{"rateLimits":[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}],"allowedIps":["192.0.2.0/24","2001:db8::/32"],"expiresAt":"2030-04-01T00:00:00Z","quota":{"limit":100,"period":"month"}}',1,1893456000000,1901232000000,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(2,'key_se3RJfJ2y7VcLAanELC','ada',NULL,'delegated','acme_live','acme_live_2cmFIm','["reports:*","wardkey:delegate"]','[]',NULL,NULL,'{}','{}',1,1893456000000,1893542400000,NULL,'key_c7U1tA6fMd4wWzeRNqm','key_c7U1tA6fMd4wWzeRNqm','["key_c7U1tA6fMd4wWzeRNqm"]',X'C4C853EC97BE573A5800A9272F40EA5609CD38C095F503C906D2B612B3B37B11','[]');
INSERT INTO "wardkey_keys" VALUES(3,'key_fJCHPtNuXHyqVA5Bb3J','ada',NULL,'delegated','acme_live','acme_live_4BPXjI','["reports:list","reports:read"]','[]',NULL,NULL,'{}','{}',1,1893456000000,1893542400000,NULL,'key_se3RJfJ2y7VcLAanELC','key_c7U1tA6fMd4wWzeRNqm','["key_c7U1tA6fMd4wWzeRNqm","key_se3RJfJ2y7VcLAanELC"]',X'838BCD5430A20037C649B615970C2D53EDDEAE0EFE08148E4A5990F5546C4A09','[]');
INSERT INTO "wardkey_keys" VALUES(4,'key_e5YTOYqz5nbGOL7FEqX','ada',NULL,'rotated','wk','wk_yec9OB','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(5,'key_dLK2WdzbW0s1dmRqKG1','ada',NULL,'revoked','wk','wk_Xm39tb','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,1893456000000,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(6,'key_qWv4DpjpyyacARIuhwf','ada',NULL,'disabled','wk','wk_0gjPO8','[]','[]',NULL,NULL,'{}','{"disabled":true}',0,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(7,'key_w9yjT24rs09OvPOxHAF','grace',NULL,'suspended','wk','wk_ek8TVN','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(9,'key_WCPAZJJfOgcM4rtzBDN','linus',NULL,'own','wk','wk_WeIUQg','[]','[{"limit":60,"windowSeconds":60}]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(10,'key_qRYchthewj8Z4Uzv3mi','ada',NULL,'expired','wk','wk_m21S0w','[]','[]',NULL,NULL,'{}','{"expiresAt":"2030-01-01T00:01:00Z"}',1,1893456000000,1893456060000,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(11,'key_KLIr8n0NFTHOYhJ2I2X','ada',NULL,'elsewhere','wk','wk_LI5Zxy','[]','[]',NULL,'["198.51.100.7/32"]','{}','{"allowedIps":["198.51.100.7/32"]}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(12,'key_viEbmCaVjwOc0PqyozV','ada',NULL,'spent','wk','wk_jcZMqa','[]','[]','{"limit":1,"period":"total"}',NULL,'{}','{"quota":{"limit":1,"period":"total"}}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(13,'key_3TzbptKDtd1cA6ge89N','ada','agent_CZ62lIy9hxXsiuGw1','working','agt','agt_HhRohi','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(14,'key_ShA9LdmSxZpvSCab8xk','ada','agent_ngcuPYbtrKk8LycZq','paused','agt','agt_qiBJBL','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(15,'key_CKguSyWsNZYU6Yc2tjo','ada','agent_97chsyAwwneOquGxz','retired','agt','agt_KnKCTV','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,1893456000000,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(16,'key_g8coyvtmLQpUCjRhuoM','acme',NULL,'overdrawn','wk','wk_e8Sd0h','[]','[{"limit":60,"windowSeconds":60}]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(17,'key_OM379LISpKhRj2yI8QM','ada','agent_YueCDqFg8DUrJDbf1','limited','agt','agt_15bUXf','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(18,'key_wwGI2RQYHDd3kUvRuXg','ada',NULL,'daily','wk','wk_2ErZQA','[]','[{"limit":1,"windowSeconds":86400}]',NULL,NULL,'{}','{"rateLimits":[{"limit":1,"windowSeconds":86400}]}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(19,'key_SMfdi3OLFJ6Mj9NPgXG','ada',NULL,'old','wk','a-key','["reports:read"]','[]',NULL,NULL,'{"imported":{"id":"7","from":"csv"}}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(20,'key_sxsjs4HRF2m9pAzQAtj','imported',NULL,'imported','wk','AAAAAAAA.','[]','[]',NULL,NULL,'{"imported":{"id":"AAAAAAAA","from":"drf"}}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(21,'key_zt24hPxQBTaKMjakIZi','root',NULL,'admin','wk','wk_bXq4Np','["wardkey:admin"]','[]',NULL,NULL,'{}','{}',1,1893463200000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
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
INSERT INTO "wardkey_level_quotas" VALUES('agent:9198b5985b60e219fe28fa70fbda8365',1,0,1893459600000,0,0,'{"limit":1,"period":"total"}',0,0,NULL);
INSERT INTO "wardkey_level_quotas" VALUES('owner:822b33ad87c148a0a20a5ba7cd5ebcaa',60,0,1893459600000,0,NULL,'{"limit":50,"period":"month"}',0,0,'acme');
CREATE TABLE wardkey_log (
    only_row BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    head BIGINT NOT NULL
);
INSERT INTO "wardkey_log" VALUES(1,13);
CREATE TABLE wardkey_migrations
                 (version BIGINT NOT NULL PRIMARY KEY, applied_at BIGINT NOT NULL);
INSERT INTO "wardkey_migrations" VALUES(1,1798130625854);
INSERT INTO "wardkey_migrations" VALUES(2,1798130625860);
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
INSERT INTO "wardkey_quota_holdings" VALUES('agent:9198b5985b60e219fe28fa70fbda8365',3382382278460337106,0,1,0,3,1798130626225);
INSERT INTO "wardkey_quota_holdings" VALUES('key_c7U1tA6fMd4wWzeRNqm',8874438268017961241,0,10,0,6,1798130626228);
INSERT INTO "wardkey_quota_holdings" VALUES('key_viEbmCaVjwOc0PqyozV',1451065633112933150,0,1,0,3,1798130626217);
INSERT INTO "wardkey_quota_holdings" VALUES('owner:822b33ad87c148a0a20a5ba7cd5ebcaa',8416690741310926148,0,20,0,5,1798130626222);
CREATE TABLE wardkey_quotas (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    spent BIGINT NOT NULL,
    round BIGINT NOT NULL,
    reserved_at BIGINT NOT NULL
, month_carried BIGINT, total_carried BIGINT, last_quota TEXT, low_round BIGINT, spent_round BIGINT) WITHOUT ROWID;
INSERT INTO "wardkey_quotas" VALUES('key_c7U1tA6fMd4wWzeRNqm',10,0,1893459600000,NULL,NULL,'{"limit":100,"period":"month"}',NULL,NULL);
INSERT INTO "wardkey_quotas" VALUES('key_viEbmCaVjwOc0PqyozV',1,0,1893459600000,NULL,NULL,'{"limit":1,"period":"total"}',0,0);
CREATE TABLE wardkey_refusals (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    code TEXT NOT NULL,
    cause TEXT NOT NULL,
    service TEXT NOT NULL,
    address TEXT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (key_id, code, cause, service, address)
) WITHOUT ROWID;
INSERT INTO "wardkey_refusals" VALUES('key_CKguSyWsNZYU6Yc2tjo','invalid_key','revoked','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_KLIr8n0NFTHOYhJ2I2X','ip_not_allowed','address_not_listed','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_OM379LISpKhRj2yI8QM','quota_exceeded','agent_quota','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_ShA9LdmSxZpvSCab8xk','invalid_key','agent_disabled','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_dLK2WdzbW0s1dmRqKG1','invalid_key','revoked','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_e5YTOYqz5nbGOL7FEqX','invalid_key','replaced_by_rotation','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_g8coyvtmLQpUCjRhuoM','quota_exceeded','owner_quota','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_qRYchthewj8Z4Uzv3mi','key_expired','expired','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_qWv4DpjpyyacARIuhwf','invalid_key','disabled','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_viEbmCaVjwOc0PqyozV','quota_exceeded','key_quota','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_w9yjT24rs09OvPOxHAF','invalid_key','owner_suspended','','192.0.2.1',1893459600000);
INSERT INTO "wardkey_refusals" VALUES('key_wwGI2RQYHDd3kUvRuXg','rate_limited','key_rate_limit','','192.0.2.1',1893459600000);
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
INSERT INTO "wardkey_saved_windows" VALUES('key_c7U1tA6fMd4wWzeRNqm',86400,'{"key":"key_c7U1tA6fMd4wWzeRNqm","seconds":86400,"requests":[["2030-01-01T01:00:00.033Z",10]]}',1893546000033);
INSERT INTO "wardkey_saved_windows" VALUES('key_wwGI2RQYHDd3kUvRuXg',86400,'{"key":"key_wwGI2RQYHDd3kUvRuXg","seconds":86400,"requests":[["2030-01-01T00:00:00Z",1]]}',1893542400000);
CREATE TABLE wardkey_secrets (
    digest BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    ends_at BIGINT,
    lookup TEXT,
    old_hash TEXT
) WITHOUT ROWID;
INSERT INTO "wardkey_secrets" VALUES(X'0B55F8487EF63D26A86FB44D5F139F6F87D371BAB17CEC33C6ECA927ABC3AD76','key_dLK2WdzbW0s1dmRqKG1',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'0FAC74AAEEBEA19C161FFC72BB6B001D5AEAE961B0D0936A6FF0061FDBD0EC11','key_KLIr8n0NFTHOYhJ2I2X',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'2656B14EB79D185A0098CE04020303A54FE3B19AB4D40630B20DFBCDE5122344','key_ShA9LdmSxZpvSCab8xk',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'32A65847D2B6266547E6310C0E0843DED122CE0D50329AB80D1F2F65EA01EC5F','key_qWv4DpjpyyacARIuhwf',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'4C2FD43DBAD8D4EB0D3D162F48DCCC1DD93D07AEB3C802FCFACD3A6BA5C3244A','key_SMfdi3OLFJ6Mj9NPgXG',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'838BCD5430A20037C649B615970C2D53EDDEAE0EFE08148E4A5990F5546C4A09','key_se3RJfJ2y7VcLAanELC',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'83B0E096A04595EBA06CBBA9E152A9935161ACC6017E362E999821362E1DF021','key_CKguSyWsNZYU6Yc2tjo',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'884F1C3A3105C2944689B17DDD9F1DB012B5875D5B78D3A664BAF3C8C2746385','key_WCPAZJJfOgcM4rtzBDN',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'94FC2A85A618DFDDAAC5C4A9752822E645BF8078AE3D8C3622C26BCE86614E4E','key_wwGI2RQYHDd3kUvRuXg',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'A095B4468663E00D3D3028F48A059A7668D710463A35381BD5007D34AFC677FD','key_fJCHPtNuXHyqVA5Bb3J',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'A55208CFC4EA760861FEC38D87920C73211620960F84352B8A952DA6D03E686C','key_w9yjT24rs09OvPOxHAF',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'AFF882F2EB5AA5618FBD1AC8B1F844FFC7E9C17D55D75C92156F3CE5D92B481A','key_e5YTOYqz5nbGOL7FEqX',1893456000000,1893456060000,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'BF403589D82990528F8FB06F6268FAA2FEDF9A1C23F1CF10DE6D4FBCE8EAD160','key_qRYchthewj8Z4Uzv3mi',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'C4C853EC97BE573A5800A9272F40EA5609CD38C095F503C906D2B612B3B37B11','key_c7U1tA6fMd4wWzeRNqm',1893456000000,1893542400000,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'CED683EACD7C760EBEA09CC3734E55B9359FD241311F1B1E05436AF937982CCE','key_sxsjs4HRF2m9pAzQAtj',1893456000000,NULL,'AAAAAAAA.','sha512$$14c0a7c1e6d6df0cd6402ede0ff956729976fc1db20a1ce3df90212e2c166c4bbc432c86b105049db84a91ad78a5047af53578a5e65c3595c099c82c03c14539');
INSERT INTO "wardkey_secrets" VALUES(X'DADDA0AB4538CD3A39D45B7FF139CB3592C37C524E8CA7D96CC4E9712E424FEF','key_3TzbptKDtd1cA6ge89N',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'E1C4FE3C5D041E39DBCE33CC7B97CC02CF46F1E60F9713D8EFAA792F3DA9829A','key_viEbmCaVjwOc0PqyozV',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'EADE9B1272D4258AE3681987BC700BECDB6D0808780CCE33EEB2B970AE3417AD','key_e5YTOYqz5nbGOL7FEqX',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'ECD984D1578ADE52E4F8370B5A58E544D460BC32832DC741B9EADD53372C5CC8','key_zt24hPxQBTaKMjakIZi',1893463200000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'F2ED9F97EE6F0DCF6AE6D975057356FCD9F87179314CAE8E655698336FA34712','key_c7U1tA6fMd4wWzeRNqm',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'F4802160F411AFD13A1D1DAACFF31CCAAC11A3CC614B1C308754C2213F546F2C','key_OM379LISpKhRj2yI8QM',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'FDACFAC811850490BB1F0FA513E702AE1F65B4C076F7ACD1C7C54DB46EA008B4','key_g8coyvtmLQpUCjRhuoM',1893456000000,NULL,NULL,NULL);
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
INSERT INTO "wardkey_sessions" VALUES(X'111F093B114FEE7E2F20CC40353552D936257930E3D28D8F30C67181761AA2EC','root','{"key":[236,217,132,209,87,138,222,82,228,248,55,11,90,88,229,68,212,96,188,50,131,45,199,65,185,234,221,83,55,44,92,200]}',1893492000000);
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
INSERT INTO "wardkey_usage_batches" VALUES(6614425093382044114,3,1798130626243);
CREATE TABLE wardkey_usage_totals (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    admitted BIGINT NOT NULL,
    last_used_at BIGINT
) WITHOUT ROWID;
INSERT INTO "wardkey_usage_totals" VALUES('key_3TzbptKDtd1cA6ge89N',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_OM379LISpKhRj2yI8QM',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_SMfdi3OLFJ6Mj9NPgXG',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_WCPAZJJfOgcM4rtzBDN',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_c7U1tA6fMd4wWzeRNqm',10,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_e5YTOYqz5nbGOL7FEqX',3,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_fJCHPtNuXHyqVA5Bb3J',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_g8coyvtmLQpUCjRhuoM',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_qRYchthewj8Z4Uzv3mi',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_se3RJfJ2y7VcLAanELC',5,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_viEbmCaVjwOc0PqyozV',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_wwGI2RQYHDd3kUvRuXg',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_zt24hPxQBTaKMjakIZi',1,1893463200000);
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
