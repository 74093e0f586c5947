//! No file panics an importer, or gives a key a reserved scope.
#![no_main]

use wardkey_manage::Import;

/// Each system with its header, so that the fuzzer reaches the rows.
const SYSTEMS: [(&str, &str); 12] = [
    ("csv", ""),
    ("csv", r#"{"data":[{"key":"#),
    (
        "csv",
        "key,scopes,expires_at,revoked,rate_limit,quota,allowed_ips,name\n",
    ),
    ("relay", "revoked_at,expires_at,id,user_id,key_hash\n"),
    (
        "better-chatbot",
        "key_hash,key_prefix,scopes,rate_limit,id,user_id,expires_at,revoked_at\n",
    ),
    ("agent-gateway", "keyHash,id,userId,isActive,name\n"),
    (
        "riavzon",
        "name\tapi_token\tid\tuser_id\texpires_at\trestricted_to_ip_address\tprivilege_type\t\
     valid\n",
    ),
    ("koauth", "key_hash,prefix,id,user_id,expires_at\n"),
    (
        "better-auth",
        "key,start,permissions,remaining,rateLimitMax,rateLimitTimeWindow,rateLimitEnabled,id,userId,enabled,expiresAt\n",
    ),
    (
        "unkey",
        "hash,start,meta,id,for_workspace_id,expires,deleted_at_m,enabled,remaining_requests\n",
    ),
    ("drf", "prefix,hashed_key,revoked,expiry_date\n"),
    (
        "sanctum",
        "created_at,token,abilities,id,tokenable_type,tokenable_id\n",
    ),
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, rows)) = input.split_first() else {
        return;
    };
    let (system, header) = SYSTEMS[usize::from(*choice) % SYSTEMS.len()];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [header.as_bytes(), rows].concat()).unwrap();
    let import = Import::new(system.parse().unwrap(), file.path()).time_zone("America/New_York");
    for imported in wardkey_manage::internal::read_import(import) {
        assert!(
            imported
                .key
                .settings
                .scopes
                .iter()
                .all(|scope| !scope.is_reserved())
        );
    }
});
