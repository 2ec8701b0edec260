//! Accepts a certificate that is itself one of the authorities.
//!
//! A plain `openssl req -x509` marks its certificate as an authority, and gives it no alternative
//! name. The Web's rules refuse both. The operator has named these very bytes, and the handshake
//! still proves that the other end has their key.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

#[derive(Debug)]
pub struct Pinned<V: ?Sized> {
    pub verifier: Arc<V>,
    pub certificates: Vec<CertificateDer<'static>>,
}

impl<V: ?Sized> Pinned<V> {
    /// The verifier looks at the dates before either of these faults, so those are in order.
    fn forgives(&self, certificate: &CertificateDer<'_>, error: &Error) -> bool {
        let is_harmless = match error {
            Error::InvalidCertificate(CertificateError::Other(other)) => {
                matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
            }
            Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            ) => true,
            _ => false,
        };
        is_harmless && self.certificates.iter().any(|pinned| pinned == certificate)
    }
}

/// Both kinds of verifier have these methods, and leave them to the one that they wrap.
macro_rules! check_signatures_as_usual {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.verifier.verify_tls12_signature(message, certificate, signature)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.verifier.verify_tls13_signature(message, certificate, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.verifier.supported_verify_schemes()
        }
    };
}

impl ClientCertVerifier for Pinned<dyn ClientCertVerifier> {
    fn client_auth_mandatory(&self) -> bool {
        self.verifier.client_auth_mandatory()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.verifier.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match self.verifier.verify_client_cert(certificate, intermediates, now) {
            Err(error) if self.forgives(certificate, &error) => Ok(ClientCertVerified::assertion()),
            outcome => outcome,
        }
    }

    check_signatures_as_usual!();
}

impl ServerCertVerifier for Pinned<WebPkiServerVerifier> {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.verifier.verify_server_cert(certificate, intermediates, name, ocsp_response, now)
        {
            Err(error) if self.forgives(certificate, &error) => Ok(ServerCertVerified::assertion()),
            outcome => outcome,
        }
    }

    check_signatures_as_usual!();
}
