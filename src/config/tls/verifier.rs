//! The certificate verifier that rustls calls during a handshake, for a client's certificate or a
//! primary's.
//!
//! webpki builds and verifies the chain. This verifier replaces rustls's own in order to agree with
//! OpenSSL, and so with Redis: it also checks the dates and constraints of the trusted authorities
//! (CA certificates), and it accepts a self-signed certificate that is itself listed as an
//! authority.

use std::cell::Cell;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_name;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, SignatureScheme,
};
use webpki::{EndEntityCert, KeyUsage, VerifiedPath};

use super::authorities::{Authorities, UnfitAuthority};
use super::certificate::{Certificate, CertificatePurpose};
use super::provider;
use crate::config::{ClientAuth, Config};

/// Verifies peers' certificates against the listed authorities.
#[derive(Debug)]
pub struct PeerVerifier {
    authorities: Arc<Authorities>,
    authority_names: Vec<DistinguishedName>,
    algorithms: WebPkiSupportedAlgorithms,
    requires_client_certificate: bool,
    checks_primary_name: bool,
}

impl PeerVerifier {
    pub fn new(authorities: &Arc<Authorities>, config: &Config) -> Self {
        Self {
            authorities: Arc::clone(authorities),
            authority_names: authorities.names(),
            algorithms: provider().signature_verification_algorithms,
            requires_client_certificate: config.tls_auth_clients == ClientAuth::Yes,
            checks_primary_name: config.tls_verify_peer_name,
        }
    }

    /// Checks that `presented`, with the `intermediates` that the peer sent, chains up to a listed
    /// authority.
    fn verify_chain(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        purpose: CertificatePurpose,
        now: UnixTime,
    ) -> Result<(), Error> {
        // webpki's callback can return only webpki's own errors, so the real cause is kept here.
        let unfit = Cell::new(None);
        let check_path = |path: &VerifiedPath<'_>| {
            let anchor = self.authorities.of_anchor(path.anchor());
            let anchor = anchor.ok_or(webpki::Error::UnknownIssuer)?;
            self.check_authorities(path, anchor, purpose, now).map_err(|cause| {
                unfit.set(Some(cause));
                webpki::Error::UnknownIssuer
            })
        };
        let usage = match purpose {
            CertificatePurpose::Client => KeyUsage::client_auth(),
            CertificatePurpose::Server => KeyUsage::server_auth(),
        };
        let certificate = EndEntityCert::try_from(presented).map_err(refusal)?;
        let sent = intermediates.iter().map(|der| CertificateDer::from(der.as_ref()));
        let intermediates: Vec<_> = sent.chain(self.authorities.needed_intermediates()).collect();
        // The `None` is for revocation lists, which setd does not check.
        let Err(error) = certificate.verify_for_usage(
            self.algorithms.all,
            &self.authorities.anchors,
            &intermediates,
            now,
            usage,
            None,
            Some(&check_path),
        ) else {
            return Ok(());
        };
        // A plain `openssl req -x509` marks its certificate as an authority, which the Web's rules
        // forbid for a peer. It is accepted if the operator has listed these very bytes: webpki has
        // checked the dates before it reports this error, and the handshake proves who has the key.
        if matches!(error, webpki::Error::CaUsedAsEndEntity)
            && let Some(listed) = self.authorities.find(presented)
        {
            let authorities_below = 0;
            return self
                .authorities
                .check_issuers(&[listed], purpose, authorities_below, now)
                .map_err(other_refusal);
        }
        Err(unfit.take().map_or_else(|| refusal(error), other_refusal))
    }

    /// Checks what webpki leaves out on a path whose signatures it has verified.
    fn check_authorities(
        &self,
        path: &VerifiedPath<'_>,
        anchor: &Certificate,
        purpose: CertificatePurpose,
        now: UnixTime,
    ) -> Result<(), UnfitAuthority> {
        // The peer's own certificate is listed. It signs no other here, so it need not be a CA.
        if anchor.der == path.end_entity().der() {
            return Ok(());
        }
        let presented: Vec<_> = path
            .intermediate_certificates()
            .filter_map(|it| Certificate::parse(&it.der()))
            .collect();
        let mut intermediates = 0;
        for authority in presented.iter().chain([anchor]) {
            authority
                .check_as_authority(purpose, intermediates, now)
                .map_err(|defect| UnfitAuthority::new(authority, defect))?;
            intermediates += usize::from(!authority.is_self_issued());
        }
        self.authorities.check_issuers(&[anchor], purpose, intermediates, now)
    }
}

/// Converts webpki's error to rustls's. rustls picks the alert that the peer gets by the kind of
/// error, so common causes keep their kind.
fn refusal(error: webpki::Error) -> Error {
    use webpki::Error as WebpkiError;
    Error::InvalidCertificate(match error {
        WebpkiError::UnknownIssuer => CertificateError::UnknownIssuer,
        WebpkiError::BadDer => CertificateError::BadEncoding,
        WebpkiError::InvalidSignatureForPublicKey => CertificateError::BadSignature,
        WebpkiError::RequiredEkuNotFoundContext(_) => CertificateError::InvalidPurpose,
        WebpkiError::CertExpired { time, not_after } => {
            CertificateError::ExpiredContext { time, not_after }
        }
        WebpkiError::CertNotValidYet { time, not_before } => {
            CertificateError::NotValidYetContext { time, not_before }
        }
        other => return other_refusal(other),
    })
}

fn other_refusal(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    CertificateError::Other(OtherError(Arc::new(cause))).into()
}

/// rustls's two verifier traits both require these methods, which check the handshake's signature.
macro_rules! handshake_signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ClientCertVerifier for PeerVerifier {
    fn client_auth_mandatory(&self) -> bool {
        self.requires_client_certificate
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.authority_names
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.verify_chain(certificate, intermediates, CertificatePurpose::Client, now)?;
        Ok(ClientCertVerified::assertion())
    }

    handshake_signature_methods!();
}

impl ServerCertVerifier for PeerVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.verify_chain(certificate, intermediates, CertificatePurpose::Server, now)?;
        // Listing a certificate identifies its holder more closely than any name in it could.
        if self.checks_primary_name && self.authorities.find(certificate).is_none() {
            verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    handshake_signature_methods!();
}
