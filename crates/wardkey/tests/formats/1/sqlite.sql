BEGIN TRANSACTION;
CREATE TABLE wardkey_agent_services (
    agent_id TEXT NOT NULL REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    service_name TEXT NOT NULL REFERENCES wardkey_services (name) ON DELETE CASCADE,
    PRIMARY KEY (agent_id, service_name)
) WITHOUT ROWID;
INSERT INTO "wardkey_agent_services" VALUES('agent_FM7rFr6dY8LcDvm2P','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_KOdvuJowvybg7v3s1','billing');
INSERT INTO "wardkey_agent_services" VALUES('agent_FM7rFr6dY8LcDvm2P','search');
INSERT INTO "wardkey_agent_services" VALUES('agent_KOdvuJowvybg7v3s1','search');
INSERT INTO "wardkey_agent_services" VALUES('agent_ijV4zGFl7LW6sdKjF','search');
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
INSERT INTO "wardkey_agents" VALUES(1,'agent_KOdvuJowvybg7v3s1','ada','working',1,0,1893456000000,NULL);
INSERT INTO "wardkey_agents" VALUES(2,'agent_ijV4zGFl7LW6sdKjF','ada','paused',0,1,1893456000000,NULL);
INSERT INTO "wardkey_agents" VALUES(3,'agent_FM7rFr6dY8LcDvm2P','ada','retired',0,0,1893456000000,1893456000000);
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
INSERT INTO "wardkey_audit" VALUES(1,1893456000000,'key.create','library',NULL,NULL,'ada','key_4rPDPypSXSYpKanwIBC','{"name":"Zoë''s \"key\" 🔑","agentId":null,"scopes":["reports:*","wardkey:delegate"],"rateLimits":[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}],"quota":{"limit":100,"period":"month"},"allowedIps":["192.0.2.0/24","2001:db8::/32"],"expiresAt":"2030-04-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(2,1893456000000,'key.delegate','key_4rPDPypSXSYpKanwIBC','ada',NULL,'ada','key_9CQFu1CWD9vpJ1o2wWJ','{"name":"delegated","scopes":["reports:*","wardkey:delegate"],"services":[],"chain":["key_4rPDPypSXSYpKanwIBC"],"expiresAt":"2030-01-02T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(3,1893456000000,'key.delegate','key_9CQFu1CWD9vpJ1o2wWJ','ada',NULL,'ada','key_2yqTlvLJ7cYSKsv81ef','{"name":"delegated","scopes":["reports:list","reports:read"],"services":[],"chain":["key_4rPDPypSXSYpKanwIBC","key_9CQFu1CWD9vpJ1o2wWJ"],"expiresAt":"2030-01-02T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(4,1893456000000,'key.rotate','library',NULL,NULL,'ada','key_4rPDPypSXSYpKanwIBC','{"graceSeconds":86400}',0);
INSERT INTO "wardkey_audit" VALUES(5,1893456000000,'key.create','library',NULL,NULL,'ada','key_0EDPrXDFd1H2eNW9v2o','{"name":"rotated","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(6,1893456000000,'key.rotate','library',NULL,NULL,'ada','key_0EDPrXDFd1H2eNW9v2o','{"graceSeconds":60}',0);
INSERT INTO "wardkey_audit" VALUES(7,1893456000000,'key.create','library',NULL,NULL,'ada','key_TassAIQHTQHGIuxTajv','{"name":"revoked","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(8,1893456000000,'key.create','library',NULL,NULL,'ada','key_9CBoXH363sVT2PZZ9iF','{"name":"disabled","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(9,1893456000000,'key.revoke','library',NULL,NULL,'ada','key_TassAIQHTQHGIuxTajv','{}',0);
INSERT INTO "wardkey_audit" VALUES(10,1893456000000,'key.update','library',NULL,NULL,'ada','key_9CBoXH363sVT2PZZ9iF','{"status":"disabled","enabled":false}',0);
INSERT INTO "wardkey_audit" VALUES(11,1893456000000,'key.create','library',NULL,NULL,'grace','key_b7ZyFD5HEOj83oxdyTg','{"name":"suspended","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(12,1893456000000,'key.create','library',NULL,NULL,NULL,'key_bpHII1BLdE771UuRCVc','{}',0);
INSERT INTO "wardkey_audit" VALUES(13,1893456000000,'owner.update','library',NULL,NULL,'ada',NULL,'{"email":"ada@example.com"}',0);
INSERT INTO "wardkey_audit" VALUES(14,1893456000000,'owner.suspend','library',NULL,NULL,'grace',NULL,'{"suspended":true}',0);
INSERT INTO "wardkey_audit" VALUES(15,1893456000000,'owner.erase','library',NULL,NULL,NULL,NULL,'{}',0);
INSERT INTO "wardkey_audit" VALUES(16,1893456000000,'key.create','user','linus','192.0.2.9','linus','key_KNcOztCXAveC7fcFbjq','{"name":"own","agentId":null,"scopes":[],"rateLimits":[{"limit":60,"windowSeconds":60}],"quota":null,"allowedIps":null,"expiresAt":null}',1);
INSERT INTO "wardkey_audit" VALUES(17,1893456000000,'key.create','library',NULL,NULL,'ada','key_QBSf8pxeizTwOcfXyJd','{"name":"expired","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":"2030-01-01T00:01:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(18,1893456000000,'key.create','library',NULL,NULL,'ada','key_VDyqjIikV7v0D1AIMmv','{"name":"elsewhere","agentId":null,"scopes":[],"rateLimits":[],"quota":null,"allowedIps":["198.51.100.7/32"],"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(19,1893456000000,'key.create','library',NULL,NULL,'ada','key_SHKaZRcZa3rQvwrP7qW','{"name":"spent","agentId":null,"scopes":[],"rateLimits":[],"quota":{"limit":1,"period":"total"},"allowedIps":null,"expiresAt":null}',0);
INSERT INTO "wardkey_audit" VALUES(20,1893456000000,'service.create','library',NULL,NULL,'ada','billing','{"description":"Invoices","owner":"ada"}',0);
INSERT INTO "wardkey_audit" VALUES(21,1893456000000,'service.create','library',NULL,NULL,NULL,'search','{"open":true}',0);
INSERT INTO "wardkey_audit" VALUES(22,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_KOdvuJowvybg7v3s1','{"name":"working","services":["billing","search"],"keyId":"key_ro0EpwTd5IS3nHHdmc8"}',0);
INSERT INTO "wardkey_audit" VALUES(23,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_ijV4zGFl7LW6sdKjF','{"name":"paused","services":["billing","search"],"keyId":"key_NISDKAW9onDgg4ed9Ym"}',0);
INSERT INTO "wardkey_audit" VALUES(24,1893456000000,'agent.create','library',NULL,NULL,'ada','agent_FM7rFr6dY8LcDvm2P','{"name":"retired","services":["billing","search"],"keyId":"key_vWQOyhPDSmmBcJkfJGR"}',0);
INSERT INTO "wardkey_audit" VALUES(25,1893456000000,'agent.update','library',NULL,NULL,'ada','agent_ijV4zGFl7LW6sdKjF','{"services":["search"],"enabled":false}',0);
INSERT INTO "wardkey_audit" VALUES(26,1893456000000,'agent.retire','library',NULL,NULL,'ada','agent_FM7rFr6dY8LcDvm2P','{"enabled":false,"retiredAt":"2030-01-01T00:00:00Z"}',0);
INSERT INTO "wardkey_audit" VALUES(27,1893456000000,'key.import','library',NULL,NULL,NULL,NULL,'{"from":"csv","added":1,"revoked":0}',0);
INSERT INTO "wardkey_audit" VALUES(28,1893456000000,'key.import','library',NULL,NULL,NULL,NULL,'{"from":"drf","added":1,"revoked":0}',0);
INSERT INTO "wardkey_audit" VALUES(29,1893463200000,'key.create','library',NULL,NULL,'root','key_ngN0rZ41WMbiroUHk7m','{"name":"admin","agentId":null,"scopes":["wardkey:admin"],"rateLimits":[],"quota":null,"allowedIps":null,"expiresAt":null}',0);
CREATE TABLE wardkey_changes (
    number BIGINT NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    at BIGINT NOT NULL
);
INSERT INTO "wardkey_changes" VALUES(1,'key','key_4rPDPypSXSYpKanwIBC',1797801615397);
INSERT INTO "wardkey_changes" VALUES(2,'key','key_0EDPrXDFd1H2eNW9v2o',1797801615404);
INSERT INTO "wardkey_changes" VALUES(3,'key','key_TassAIQHTQHGIuxTajv',1797801615411);
INSERT INTO "wardkey_changes" VALUES(4,'key','key_9CBoXH363sVT2PZZ9iF',1797801615413);
INSERT INTO "wardkey_changes" VALUES(5,'owner','ada',1797801615436);
INSERT INTO "wardkey_changes" VALUES(6,'owner','grace',1797801615443);
INSERT INTO "wardkey_changes" VALUES(7,'everything','',1797801615461);
INSERT INTO "wardkey_changes" VALUES(8,'agent','agent_ijV4zGFl7LW6sdKjF',1797801615491);
INSERT INTO "wardkey_changes" VALUES(9,'agent','agent_FM7rFr6dY8LcDvm2P',1797801615510);
INSERT INTO "wardkey_changes" VALUES(10,'import','',1797801615522);
INSERT INTO "wardkey_changes" VALUES(11,'import','',1797801615541);
CREATE TABLE wardkey_import_marks (
    mark BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_import_marks" VALUES(X'3A6C67256A51122E44BDFCB914F4760B03DA9A3CE0C7D0EDE0D7A11D55C7E26F','key_rt55hGDLJL2xbpXTKsx');
INSERT INTO "wardkey_import_marks" VALUES(X'9089A462A984FF569B4BCDA3AA9D608F04F7EE66448DC1265887000FC81F9942','key_igiMiWWmTOgiHtF5rL2');
CREATE TABLE wardkey_key_formats (
    prefix TEXT NOT NULL,
    shortest BIGINT NOT NULL,
    longest BIGINT NOT NULL,
    old_hashes BOOLEAN NOT NULL,
    PRIMARY KEY (prefix, shortest, longest, old_hashes)
);
INSERT INTO "wardkey_key_formats" VALUES('',32,32,0);
INSERT INTO "wardkey_key_formats" VALUES('',41,41,1);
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
INSERT INTO "wardkey_keys" VALUES(1,'key_4rPDPypSXSYpKanwIBC','ada',NULL,'Zoë''s "key" 🔑','acme_live','acme_live_gn6YYU','["reports:*","wardkey:delegate"]','[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}]','{"limit":100,"period":"month"}','["192.0.2.0/24","2001:db8::/32"]','{"plan":{"tier":2,"path":"a\\b"}}','{"rateLimits":[{"limit":60,"windowSeconds":60},{"limit":1000,"windowSeconds":86400}],"allowedIps":["192.0.2.0/24","2001:db8::/32"],"expiresAt":"2030-04-01T00:00:00Z","quota":{"limit":100,"period":"month"}}',1,1893456000000,1901232000000,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(2,'key_9CQFu1CWD9vpJ1o2wWJ','ada',NULL,'delegated','acme_live','acme_live_zscrs0','["reports:*","wardkey:delegate"]','[]',NULL,NULL,'{}','{}',1,1893456000000,1893542400000,NULL,'key_4rPDPypSXSYpKanwIBC','key_4rPDPypSXSYpKanwIBC','["key_4rPDPypSXSYpKanwIBC"]',X'00217C8897706466786B57A3E0083E1704E52AA0B129D4212F42F695CEA224A1','[]');
INSERT INTO "wardkey_keys" VALUES(3,'key_2yqTlvLJ7cYSKsv81ef','ada',NULL,'delegated','acme_live','acme_live_VlDWtE','["reports:list","reports:read"]','[]',NULL,NULL,'{}','{}',1,1893456000000,1893542400000,NULL,'key_9CQFu1CWD9vpJ1o2wWJ','key_4rPDPypSXSYpKanwIBC','["key_4rPDPypSXSYpKanwIBC","key_9CQFu1CWD9vpJ1o2wWJ"]',X'938E06F24D5E4D44DFF2D11429DBE248F65B945039A4BF1A7EC9278E889580B5','[]');
INSERT INTO "wardkey_keys" VALUES(4,'key_0EDPrXDFd1H2eNW9v2o','ada',NULL,'rotated','wk','wk_rj2xJw','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(5,'key_TassAIQHTQHGIuxTajv','ada',NULL,'revoked','wk','wk_amWQlj','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,1893456000000,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(6,'key_9CBoXH363sVT2PZZ9iF','ada',NULL,'disabled','wk','wk_ZXaQjx','[]','[]',NULL,NULL,'{}','{"disabled":true}',0,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(7,'key_b7ZyFD5HEOj83oxdyTg','grace',NULL,'suspended','wk','wk_3n8Clw','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(9,'key_KNcOztCXAveC7fcFbjq','linus',NULL,'own','wk','wk_YvVkqD','[]','[{"limit":60,"windowSeconds":60}]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(10,'key_QBSf8pxeizTwOcfXyJd','ada',NULL,'expired','wk','wk_s2gadD','[]','[]',NULL,NULL,'{}','{"expiresAt":"2030-01-01T00:01:00Z"}',1,1893456000000,1893456060000,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(11,'key_VDyqjIikV7v0D1AIMmv','ada',NULL,'elsewhere','wk','wk_lIZewM','[]','[]',NULL,'["198.51.100.7/32"]','{}','{"allowedIps":["198.51.100.7/32"]}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(12,'key_SHKaZRcZa3rQvwrP7qW','ada',NULL,'spent','wk','wk_rlf1NG','[]','[]','{"limit":1,"period":"total"}',NULL,'{}','{"quota":{"limit":1,"period":"total"}}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(13,'key_ro0EpwTd5IS3nHHdmc8','ada','agent_KOdvuJowvybg7v3s1','working','agt','agt_Zaryca','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(14,'key_NISDKAW9onDgg4ed9Ym','ada','agent_ijV4zGFl7LW6sdKjF','paused','agt','agt_bCrTcA','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(15,'key_vWQOyhPDSmmBcJkfJGR','ada','agent_FM7rFr6dY8LcDvm2P','retired','agt','agt_iJhTYH','[]','[]',NULL,NULL,'{}','{}',1,1893456000000,NULL,1893456000000,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(16,'key_igiMiWWmTOgiHtF5rL2','ada',NULL,'old','wk','a-key','["reports:read"]','[]',NULL,NULL,'{"imported":{"id":"7","from":"csv"}}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(17,'key_rt55hGDLJL2xbpXTKsx','imported',NULL,'imported','wk','AAAAAAAA.','[]','[]',NULL,NULL,'{"imported":{"id":"AAAAAAAA","from":"drf"}}','{}',1,1893456000000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "wardkey_keys" VALUES(18,'key_ngN0rZ41WMbiroUHk7m','root',NULL,'admin','wk','wk_9pRDJ5','["wardkey:admin"]','[]',NULL,NULL,'{}','{}',1,1893463200000,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE wardkey_log (
    only_row BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    head BIGINT NOT NULL
);
INSERT INTO "wardkey_log" VALUES(1,11);
CREATE TABLE wardkey_migrations
                 (version BIGINT NOT NULL PRIMARY KEY, applied_at BIGINT NOT NULL);
INSERT INTO "wardkey_migrations" VALUES(1,1797801615381);
CREATE TABLE wardkey_nodes (
    id BIGINT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL,
    lease_until BIGINT NOT NULL,
    acknowledged BIGINT NOT NULL DEFAULT 0
);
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
INSERT INTO "wardkey_owners" VALUES(8,'imported',NULL,0,1893456000000);
INSERT INTO "wardkey_owners" VALUES(9,'root',NULL,0,1893463200000);
CREATE TABLE wardkey_quotas (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    spent BIGINT NOT NULL,
    round BIGINT NOT NULL,
    reserved_at BIGINT NOT NULL
) WITHOUT ROWID;
INSERT INTO "wardkey_quotas" VALUES('key_4rPDPypSXSYpKanwIBC',10,0,1893459600000);
INSERT INTO "wardkey_quotas" VALUES('key_SHKaZRcZa3rQvwrP7qW',1,0,1893459600000);
CREATE TABLE wardkey_secrets (
    digest BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    ends_at BIGINT,
    lookup TEXT,
    old_hash TEXT
) WITHOUT ROWID;
INSERT INTO "wardkey_secrets" VALUES(X'00217C8897706466786B57A3E0083E1704E52AA0B129D4212F42F695CEA224A1','key_4rPDPypSXSYpKanwIBC',1893456000000,1893542400000,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'0F6D5955310A5E42FEB21B030FAC2542AB8819C685422E5D597D114DE7747A33','key_VDyqjIikV7v0D1AIMmv',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'29127F95037B5ED741AFD6F098779FC98A3CFE74CFF0C8A856F17227A6A56063','key_b7ZyFD5HEOj83oxdyTg',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'346B72BB56495469ACEDB3DB08DB55B37B0C01948248961892DF154290D0F704','key_ro0EpwTd5IS3nHHdmc8',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'3D1C5425751632C863EFD5B8CA3D839EE0CE66FFDA1AA285CAB1492D06E2197C','key_QBSf8pxeizTwOcfXyJd',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'49643DBA4DB27CC0F2E461FD71EA19621AABEAC6870EF5C98CD079827D32CC5B','key_0EDPrXDFd1H2eNW9v2o',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'4C2FD43DBAD8D4EB0D3D162F48DCCC1DD93D07AEB3C802FCFACD3A6BA5C3244A','key_igiMiWWmTOgiHtF5rL2',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'801A4E68E87A83340C3B1272993354D4AEB97D3558282BF917CF6BAF990A8212','key_4rPDPypSXSYpKanwIBC',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'938E06F24D5E4D44DFF2D11429DBE248F65B945039A4BF1A7EC9278E889580B5','key_9CQFu1CWD9vpJ1o2wWJ',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'9DE6E9495E8BFEC8DE85B2BEA204E46150F3C25F68427B0BE152F03DAC9358DE','key_9CBoXH363sVT2PZZ9iF',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'AECFF1BFBD0C0D2FAFA7192546F3B952360A280AC445FC02831B899074DDA607','key_rt55hGDLJL2xbpXTKsx',1893456000000,NULL,'AAAAAAAA.','sha512$$14c0a7c1e6d6df0cd6402ede0ff956729976fc1db20a1ce3df90212e2c166c4bbc432c86b105049db84a91ad78a5047af53578a5e65c3595c099c82c03c14539');
INSERT INTO "wardkey_secrets" VALUES(X'B2E86DDAD3AA7F638C521B3C186DCEB4E6155E797C44B232119EE027A530D8F0','key_0EDPrXDFd1H2eNW9v2o',1893456000000,1893456060000,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'B2ECDEC9A9B007C0ED211C8CFC1D16FE87A22176CA1A9F2ED10B00972E44312A','key_SHKaZRcZa3rQvwrP7qW',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'B3AC8CB5FA4B7E226088DD920132DFD9733F4986B237AEA592057755ED1DE085','key_TassAIQHTQHGIuxTajv',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'C9566B1743B771AA282BCD4967931D30C1BD54364B6EEEA850F667092B1FA127','key_ngN0rZ41WMbiroUHk7m',1893463200000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'DB144198F063E0B3DC0986E401A9A56D7BDF3DF23152C2FD3B95AE01A728BB37','key_KNcOztCXAveC7fcFbjq',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'EC7A66234D063626D45EBE0D277F5BC0A4F764709C7986031FFEC4F7AA9FDE57','key_NISDKAW9onDgg4ed9Ym',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'F9C6C597395955025164C75EA17BB95B23A813080682E839031468B1E86103A1','key_vWQOyhPDSmmBcJkfJGR',1893456000000,NULL,NULL,NULL);
INSERT INTO "wardkey_secrets" VALUES(X'FBA4C4A7263C9E6F57D9A0DC6DA3EC1C01A282331A42B3654D68E57682EE893B','key_2yqTlvLJ7cYSKsv81ef',1893456000000,NULL,NULL,NULL);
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
INSERT INTO "wardkey_sessions" VALUES(X'DBDBCDAFEC029A99648D5E12D5A190EA4ECC5BB075302ECD2844F3F6B14272FA','root','{"key":[201,86,107,23,67,183,113,170,40,43,205,73,103,147,29,48,193,189,84,54,75,110,238,168,80,246,103,9,43,31,161,39]}',1893492000000);
CREATE TABLE wardkey_traffic (
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    requests BIGINT NOT NULL,
    PRIMARY KEY (hour, outcome)
) WITHOUT ROWID;
INSERT INTO "wardkey_traffic" VALUES(1893456000000,'invalid_key',6);
INSERT INTO "wardkey_traffic" VALUES(1893456000000,'ip_not_allowed',1);
INSERT INTO "wardkey_traffic" VALUES(1893456000000,'ok',13);
INSERT INTO "wardkey_traffic" VALUES(1893459600000,'invalid_key',7);
INSERT INTO "wardkey_traffic" VALUES(1893459600000,'ip_not_allowed',1);
INSERT INTO "wardkey_traffic" VALUES(1893459600000,'key_expired',1);
INSERT INTO "wardkey_traffic" VALUES(1893459600000,'ok',8);
INSERT INTO "wardkey_traffic" VALUES(1893459600000,'quota_exceeded',1);
CREATE TABLE wardkey_usage (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    requests BIGINT NOT NULL,
    PRIMARY KEY (key_id, hour, outcome)
) WITHOUT ROWID;
INSERT INTO "wardkey_usage" VALUES('key_0EDPrXDFd1H2eNW9v2o',1893456000000,'ok',2);
INSERT INTO "wardkey_usage" VALUES('key_0EDPrXDFd1H2eNW9v2o',1893459600000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_0EDPrXDFd1H2eNW9v2o',1893459600000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_2yqTlvLJ7cYSKsv81ef',1893456000000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_2yqTlvLJ7cYSKsv81ef',1893459600000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_4rPDPypSXSYpKanwIBC',1893456000000,'ok',6);
INSERT INTO "wardkey_usage" VALUES('key_4rPDPypSXSYpKanwIBC',1893459600000,'ok',4);
INSERT INTO "wardkey_usage" VALUES('key_9CBoXH363sVT2PZZ9iF',1893456000000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_9CBoXH363sVT2PZZ9iF',1893459600000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_9CQFu1CWD9vpJ1o2wWJ',1893456000000,'ok',3);
INSERT INTO "wardkey_usage" VALUES('key_9CQFu1CWD9vpJ1o2wWJ',1893459600000,'ok',2);
INSERT INTO "wardkey_usage" VALUES('key_KNcOztCXAveC7fcFbjq',1893456000000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_KNcOztCXAveC7fcFbjq',1893459600000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_NISDKAW9onDgg4ed9Ym',1893456000000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_NISDKAW9onDgg4ed9Ym',1893459600000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_QBSf8pxeizTwOcfXyJd',1893456000000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_QBSf8pxeizTwOcfXyJd',1893459600000,'key_expired',1);
INSERT INTO "wardkey_usage" VALUES('key_SHKaZRcZa3rQvwrP7qW',1893456000000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_SHKaZRcZa3rQvwrP7qW',1893459600000,'quota_exceeded',1);
INSERT INTO "wardkey_usage" VALUES('key_TassAIQHTQHGIuxTajv',1893456000000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_TassAIQHTQHGIuxTajv',1893459600000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_VDyqjIikV7v0D1AIMmv',1893456000000,'ip_not_allowed',1);
INSERT INTO "wardkey_usage" VALUES('key_VDyqjIikV7v0D1AIMmv',1893459600000,'ip_not_allowed',1);
INSERT INTO "wardkey_usage" VALUES('key_b7ZyFD5HEOj83oxdyTg',1893456000000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_b7ZyFD5HEOj83oxdyTg',1893459600000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_igiMiWWmTOgiHtF5rL2',1893456000000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_igiMiWWmTOgiHtF5rL2',1893459600000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_ro0EpwTd5IS3nHHdmc8',1893456000000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_ro0EpwTd5IS3nHHdmc8',1893459600000,'ok',1);
INSERT INTO "wardkey_usage" VALUES('key_vWQOyhPDSmmBcJkfJGR',1893456000000,'invalid_key',1);
INSERT INTO "wardkey_usage" VALUES('key_vWQOyhPDSmmBcJkfJGR',1893459600000,'invalid_key',1);
CREATE TABLE wardkey_usage_batches (
    node_id BIGINT NOT NULL PRIMARY KEY,
    number BIGINT NOT NULL,
    at BIGINT NOT NULL
);
INSERT INTO "wardkey_usage_batches" VALUES(8391506466795066179,2,1797801615635);
CREATE TABLE wardkey_usage_totals (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    admitted BIGINT NOT NULL,
    last_used_at BIGINT
) WITHOUT ROWID;
INSERT INTO "wardkey_usage_totals" VALUES('key_0EDPrXDFd1H2eNW9v2o',3,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_2yqTlvLJ7cYSKsv81ef',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_4rPDPypSXSYpKanwIBC',10,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_9CQFu1CWD9vpJ1o2wWJ',5,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_KNcOztCXAveC7fcFbjq',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_QBSf8pxeizTwOcfXyJd',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_SHKaZRcZa3rQvwrP7qW',1,1893456000000);
INSERT INTO "wardkey_usage_totals" VALUES('key_igiMiWWmTOgiHtF5rL2',2,1893459600000);
INSERT INTO "wardkey_usage_totals" VALUES('key_ro0EpwTd5IS3nHHdmc8',2,1893459600000);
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
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('wardkey_owners',9);
INSERT INTO "sqlite_sequence" VALUES('wardkey_keys',18);
INSERT INTO "sqlite_sequence" VALUES('wardkey_audit',29);
INSERT INTO "sqlite_sequence" VALUES('wardkey_services',2);
INSERT INTO "sqlite_sequence" VALUES('wardkey_agents',5);
COMMIT;
