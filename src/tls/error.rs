//! Why TLS cannot be set up, or a handshake has failed.

use std::io;
use std::path::PathBuf;

use rustls::{AlertDescription, CertificateError, Error};

use crate::persistence::shown;

pub(super) const SUPPORTED_KEYS: &str = "setd supports RSA (not RSA-PSS) with 2048, 3072 or 4096 bits, ECDSA on P-256 or P-384, and Ed25519";

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("TLS needs {0}")]
    Missing(&'static str),
    #[error("cannot use {} for TLS: {cause}", shown(path))]
    File { path: PathBuf, cause: String },
    #[error("cannot set up TLS: {0}")]
    Setup(#[from] Error),
    #[error("cannot set up TLS: {0}")]
    Verifier(#[from] rustls::server::VerifierBuilderError),
}

/// The text of a failed handshake. An end whose key is of no use to the other cannot say so: it
/// sends no certificate, or gives up.
pub fn explain(error: &io::Error) -> String {
    let may_be_its_key = matches!(
        error.get_ref().and_then(|inner| inner.downcast_ref()),
        Some(
            Error::NoCertificatesPresented
                | Error::AlertReceived(AlertDescription::HandshakeFailure)
                | Error::InvalidCertificate(
                    CertificateError::UnsupportedSignatureAlgorithmContext { .. }
                        | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. }
                )
        )
    );
    if may_be_its_key {
        format!(
            "{error} (the other end or its authority may have an unsupported key; {SUPPORTED_KEYS})"
        )
    } else {
        error.to_string()
    }
}
