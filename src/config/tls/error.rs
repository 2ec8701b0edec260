//! The errors in setting up TLS, and the explanation of a failed handshake for the server log. An
//! *authority* is a trusted CA certificate.

use std::io;
use std::path::PathBuf;

use rustls::{AlertDescription, CertificateError, Error};

use super::certificate::Defect;
use crate::formats::text::quoted_path;

pub(super) const SUPPORTED_KEYS: &str = "setd supports RSA (not RSA-PSS) with 2048, 3072 or 4096 bits, ECDSA on P-256 or P-384, and Ed25519";

/// The advice for a replica whose primary has a certificate for another host name.
const NAME_ADVICE: &str = "either add this host or IP address to the primary's certificate; or use \
    a name from that certificate in replicaof and in each server's replica-announce-ip, with \
    resolve-hostnames and announce-hostnames in Sentinel; or set tls-verify-peer-name no to accept \
    any certificate from the trusted authorities";

/// Why the TLS settings or files cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    /// A required setting is absent. The text names it.
    #[error("TLS needs {0}")]
    Missing(&'static str),
    #[error("cannot use {} for TLS: {cause}", quoted_path(path))]
    File { path: PathBuf, cause: String },
    #[error("cannot set up TLS: {0}")]
    Setup(#[from] Error),
    /// The certificate has expired, or is not valid yet. `defect` says which.
    #[error("the TLS certificate {name:?} {defect}")]
    OutsideValidity { name: String, defect: Defect },
}

/// Returns the text of a failed handshake, with advice where rustls's own text leaves the cause
/// unclear.
pub fn explain(error: &io::Error) -> String {
    // A peer with an unsupported kind of key cannot say so: it just sends no certificate, or aborts
    // the handshake.
    let with_advice_on_keys = || {
        format!(
            "{error} (the other end or its authority may have an unsupported key; {SUPPORTED_KEYS})"
        )
    };
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(
            Error::NoCertificatesPresented
            | Error::AlertReceived(AlertDescription::HandshakeFailure),
        ) => with_advice_on_keys(),
        Some(Error::InvalidCertificate(
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
        )) => format!("{error} ({NAME_ADVICE})"),
        Some(Error::InvalidCertificate(CertificateError::Other(other))) => {
            match other.0.downcast_ref() {
                Some(
                    webpki::Error::UnsupportedSignatureAlgorithmContext(_)
                    | webpki::Error::UnsupportedSignatureAlgorithmForPublicKeyContext(_),
                ) => with_advice_on_keys(),
                _ => format!("invalid peer certificate: {}", other.0),
            }
        }
        _ => error.to_string(),
    }
}
