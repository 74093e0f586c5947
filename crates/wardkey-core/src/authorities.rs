//! A `ca_file`, as rustls trusts it.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

use crate::InvalidValue;
use crate::provider::crypto_provider;

/// Certificate authorities, each of which may also be a server's own certificate.
///
/// `openssl req -x509` marks a self-signed certificate as an authority, and webpki refuses a server
/// that presents one. Everything else is left to webpki.
#[derive(Clone, Debug)]
pub struct Authorities {
    certificates: Vec<CertificateDer<'static>>,
    webpki: Arc<WebPkiServerVerifier>,
}

impl Authorities {
    /// Reads one or more certificates.
    ///
    /// # Errors
    ///
    /// Fails if the PEM has no certificate, or has one that cannot be read.
    pub fn from_pem(pem: &[u8]) -> Result<Self, InvalidValue> {
        let certificates = certificates(pem)?;
        let mut roots = RootCertStore::empty();
        for certificate in &certificates {
            roots.add(certificate.clone()).map_err(invalid)?;
        }
        let provider = crypto_provider()?;
        let webpki = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider);
        Ok(Self {
            certificates,
            webpki: webpki.build().map_err(invalid)?,
        })
    }
}

impl ServerCertVerifier for Authorities {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let verdict = self
            .webpki
            .verify_server_cert(presented, intermediates, name, ocsp, now);
        // webpki gives this error only after it has found the certificate's dates in order.
        if let Err(Error::InvalidCertificate(CertificateError::Other(cause))) = &verdict
            && matches!(
                cause.0.downcast_ref(),
                Some(webpki::Error::CaUsedAsEndEntity)
            )
            && self.certificates.iter().any(|trusted| trusted == presented)
        {
            verify_server_name(&ParsedCertificate::try_from(presented)?, name)?;
            return Ok(ServerCertVerified::assertion());
        }
        verdict
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.webpki
            .verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.webpki
            .verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.webpki.supported_verify_schemes()
    }
}

/// Settings for a client that trusts `authorities`, or else the system's.
///
/// # Errors
///
/// Fails if there is no provider, or it supports no safe version of TLS.
pub fn client_config(authorities: Option<&Authorities>) -> Result<ClientConfig, InvalidValue> {
    let builder = ClientConfig::builder_with_provider(crypto_provider()?)
        .with_safe_default_protocol_versions()
        .map_err(invalid)?;
    let builder = match authorities {
        Some(authorities) => builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(authorities.clone())),
        None => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            builder.with_root_certificates(roots)
        }
    };
    Ok(builder.with_no_client_auth())
}

/// The certificates in PEM text.
///
/// # Errors
///
/// Fails if there is none, or one cannot be read.
pub fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, InvalidValue> {
    let all = CertificateDer::pem_slice_iter(pem)
        .collect::<Result<Vec<_>, _>>()
        .ok();
    all.filter(|all| !all.is_empty())
        .ok_or_else(|| invalid("it has no certificate in PEM"))
}

fn invalid(cause: impl std::fmt::Display) -> InvalidValue {
    InvalidValue::unquoted("TLS setting", cause)
}
