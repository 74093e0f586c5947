use std::fmt;
use std::sync::Arc;

use parking_lot::RwLock;
use tokio_rustls::TlsAcceptor;
use wardkey_core::InvalidValue;

use crate::common::tls;

/// The certificate with which a [`Listener`](crate::Listener) serves HTTPS. Clones share one
/// certificate, so [`replace`](Self::replace) renews it on a running server.
///
/// ```
/// use std::fs::read;
/// use wardkey_server::{Listener, TlsCertificate};
///
/// # fn run(listener: Listener) -> Result<(), Box<dyn std::error::Error>> {
/// let certificate = TlsCertificate::new(read("chain.pem")?, read("key.pem")?)?;
/// let listener = listener.certificate(certificate.clone());
/// // Later, when the files have been renewed:
/// certificate.replace(read("chain.pem")?, read("key.pem")?)?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct TlsCertificate(Arc<RwLock<TlsAcceptor>>);

impl TlsCertificate {
    /// Reads a certificate chain and its private key, in PEM.
    ///
    /// # Errors
    ///
    /// Fails if the PEM has no certificate or no private key, or if rustls refuses the pair.
    pub fn new(chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Result<Self, InvalidValue> {
        let acceptor = new_acceptor(chain.as_ref(), key.as_ref())?;
        Ok(Self(Arc::new(RwLock::new(acceptor))))
    }

    /// Serves another certificate to new connections.
    ///
    /// # Errors
    ///
    /// Fails as [`new`](Self::new) does, and the old certificate then stays.
    pub fn replace(
        &self,
        chain: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
    ) -> Result<(), InvalidValue> {
        *self.0.write() = new_acceptor(chain.as_ref(), key.as_ref())?;
        Ok(())
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.0.read().clone()
    }
}

fn new_acceptor(chain: &[u8], key: &[u8]) -> Result<TlsAcceptor, InvalidValue> {
    Ok(Arc::new(tls::server(chain, key)?).into())
}

impl fmt::Debug for TlsCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsCertificate").finish_non_exhaustive()
    }
}
