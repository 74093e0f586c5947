//! An application on ring, with the dependencies that the recipe for it lists.
//!
//! Arguments: a PostgreSQL URL that requires TLS, a key set's HTTPS URL, its certificate authority's
//! file, and tokens that the key set verifies.

use rustls::crypto::CryptoProvider;
use wardkey::{Jwt, NewKey, Wardkey};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, database, key_set, authority, tokens @ ..] = &arguments[..] else {
        return Err("too few arguments".into());
    };
    let authority = std::fs::read(authority)?;
    let jwt = || {
        Jwt::builder("https://id.example.com", "api")
            .jwks_url(key_set)
            .ca_pem(authority.clone())
            .build()
    };

    let keys_only = Wardkey::connect(database).await?;
    let key = keys_only.keys().create(NewKey::new("ada", "ring")).await?;
    keys_only.verify(key.secret().expose()).await?;
    keys_only.shutdown().await;
    let too_early = jwt().expect_err("no provider is installed");
    assert!(too_early.to_string().contains("install_default"));
    assert!(CryptoProvider::get_default().is_none());

    // This panics if a second provider is compiled in, and otherwise installs ring.
    #[allow(deprecated)]
    let _ = rustls::ClientConfig::builder();

    let builder = Wardkey::builder().database(database);
    let wardkey = builder.authenticator(jwt()?).build().await?;
    for token in tokens {
        assert_eq!(wardkey.verify(token).await?.owner(), "ada");
        let (signed, signature) = token.rsplit_once('.').ok_or("no token")?;
        let forged = format!("{signed}.AAAA{}", &signature[4..]);
        assert!(wardkey.verify(forged).await.is_err());
    }
    wardkey.shutdown().await;
    println!("A key and {} tokens passed", tokens.len());
    Ok(())
}
