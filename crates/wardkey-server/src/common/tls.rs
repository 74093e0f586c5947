//! rustls settings from PEM. The provider is named, so that a second one in the host cannot confuse
//! it.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use wardkey_core::InvalidValue;
use wardkey_core::internal::{Authorities, certificates};

pub(crate) fn server(chain: &[u8], key: &[u8]) -> Result<ServerConfig, InvalidValue> {
    let key =
        PrivateKeyDer::from_pem_slice(key).map_err(|_| invalid("it has no private key in PEM"))?;
    let builder = ServerConfig::builder_with_provider(Arc::new(default_provider()));
    let builder = builder
        .with_safe_default_protocol_versions()
        .map_err(invalid)?
        .with_no_client_auth();
    let mut config = builder
        .with_single_cert(certificates(chain)?, key)
        .map_err(invalid)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

/// Settings that trust `authorities`, or else the system's.
pub(crate) fn client(authorities: Option<&Authorities>) -> Result<ClientConfig, InvalidValue> {
    if let Some(authorities) = authorities {
        return authorities.client_config();
    }
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(invalid)?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

fn invalid(cause: impl std::fmt::Display) -> InvalidValue {
    InvalidValue::unquoted("TLS setting", cause)
}
