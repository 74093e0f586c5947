/// A self-signed certificate and its key, in PEM.
pub struct Certificate {
    pub pem: String,
    pub key: String,
}

impl Certificate {
    /// Generates a certificate for `localhost` and `127.0.0.1`.
    pub fn for_loopback() -> Self {
        let made = rcgen::generate_simple_self_signed(["localhost".into(), "127.0.0.1".into()])
            .expect("a certificate");
        Self {
            pem: made.cert.pem(),
            key: made.signing_key.serialize_pem(),
        }
    }

    /// Generates a certificate that is marked as an authority, as `openssl req -x509` does. It is
    /// valid until the start of `year`.
    pub fn authority_for(name: &str, year: i32) -> Self {
        let mut params = rcgen::CertificateParams::new([name.into()]).expect("a name");
        params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        params.not_after = rcgen::date_time_ymd(year, 1, 1);
        let key = rcgen::KeyPair::generate().expect("a key");
        Self {
            pem: params.self_signed(&key).expect("a certificate").pem(),
            key: key.serialize_pem(),
        }
    }
}
