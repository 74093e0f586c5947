//! rustls settings from PEM. The provider is named, so that a second one in the host cannot confuse
//! it.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use wardkey_core::InvalidValue;

/// Marks a request that came over TLS, in its extensions.
#[derive(Clone, Copy)]
pub(crate) struct OverTls;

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

pub(crate) fn client(roots: RootCertStore) -> Result<ClientConfig, InvalidValue> {
    let builder = ClientConfig::builder_with_provider(Arc::new(default_provider()));
    Ok(builder
        .with_safe_default_protocol_versions()
        .map_err(invalid)?
        .with_root_certificates(roots)
        .with_no_client_auth())
}

pub(crate) fn authorities(pem: &[u8]) -> Result<RootCertStore, InvalidValue> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(pem)? {
        roots.add(certificate).map_err(invalid)?;
    }
    Ok(roots)
}

pub(crate) fn system_authorities() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, InvalidValue> {
    let all = CertificateDer::pem_slice_iter(pem)
        .collect::<Result<Vec<_>, _>>()
        .ok();
    all.filter(|all| !all.is_empty())
        .ok_or_else(|| invalid("it has no certificate in PEM"))
}

fn invalid(cause: impl std::fmt::Display) -> InvalidValue {
    InvalidValue::unquoted("TLS setting", cause)
}
