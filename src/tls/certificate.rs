//! The fields of a certificate that rustls does not expose.

use rustls::pki_types::{CertificateDer, UnixTime};
use x509_parser::certificate::X509Certificate;
use x509_parser::error::X509Error;
use x509_parser::prelude::FromDer;
use x509_parser::time::ASN1Time;
use x509_parser::x509::X509Version;

/// The side of a handshake that a certificate is presented for.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Client,
    Server,
}

/// Why a certificate cannot be relied on. Displays as the rest of a sentence about it.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Defect {
    #[error("expired on {0}")]
    Expired(ASN1Time),
    #[error("is not valid before {0}")]
    NotYetValid(ASN1Time),
    #[error("may not sign certificates: it needs CA:TRUE, and keyCertSign if it has a key usage")]
    NotAuthority,
    #[error("allows only {0} intermediate authorities below it")]
    PathTooLong(u32),
    #[error("has an extended key usage without clientAuth")]
    NotForClients,
    #[error("has an extended key usage without serverAuth")]
    NotForServers,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    /// The subject as text, for messages.
    pub name: String,
    /// In hexadecimal, as OpenSSL prints it.
    pub serial: String,
    pub(super) subject: Vec<u8>,
    pub(super) issuer: Vec<u8>,
    not_before: ASN1Time,
    not_after: ASN1Time,
    may_sign: bool,
    max_intermediates: Option<u32>,
    is_for_clients: bool,
    is_for_servers: bool,
}

impl Certificate {
    /// `None` if the bytes are not an X.509 certificate.
    pub(super) fn parse(der: &[u8]) -> Option<Self> {
        let (_, parsed) = X509Certificate::from_der(der).ok()?;
        let constraints = parsed.basic_constraints().ok().flatten().map(|it| it.value);
        let key_usage = parsed.key_usage().ok().flatten().map(|it| it.value);
        let purposes = parsed.extended_key_usage().ok().flatten().map(|it| it.value);
        let subject = parsed.subject().as_raw();
        let issuer = parsed.issuer().as_raw();
        let is_authority = match constraints {
            Some(constraints) => constraints.ca,
            // Old roots have no basic constraints. OpenSSL, and so Redis, accepts such a root if it
            // is of version 1, which has no extensions, or if its key usage allows signing.
            None => {
                subject == issuer && (parsed.version() == X509Version::V1 || key_usage.is_some())
            }
        };
        Some(Self {
            der: CertificateDer::from(der.to_vec()),
            name: parsed.subject().to_string(),
            serial: parsed.serial.to_bytes_be().iter().map(|byte| format!("{byte:02X}")).collect(),
            subject: subject.to_vec(),
            issuer: issuer.to_vec(),
            not_before: parsed.validity().not_before,
            not_after: parsed.validity().not_after,
            may_sign: is_authority && key_usage.is_none_or(|usage| usage.key_cert_sign()),
            max_intermediates: constraints.and_then(|it| it.path_len_constraint),
            is_for_clients: purposes.is_none_or(|it| it.client_auth),
            is_for_servers: purposes.is_none_or(|it| it.server_auth),
        })
    }

    /// Seconds since 1970.
    pub fn expiry(&self) -> i64 {
        self.not_after.timestamp()
    }

    pub(super) fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }

    /// Whether the key of `issuer` made this certificate's signature. A renewed authority often
    /// keeps its name, so the name alone decides only if the signature's algorithm is unsupported.
    pub(super) fn is_signed_by(&self, issuer: &Self) -> bool {
        let (Ok((_, own)), Ok((_, signer))) =
            (X509Certificate::from_der(&self.der), X509Certificate::from_der(&issuer.der))
        else {
            return false;
        };
        self.issuer == issuer.subject
            && matches!(
                own.verify_signature(Some(signer.public_key())),
                Ok(()) | Err(X509Error::SignatureUnsupportedAlgorithm)
            )
    }

    pub(super) fn check_dates(&self, now: UnixTime) -> Result<(), Defect> {
        let now = i64::try_from(now.as_secs()).unwrap_or(i64::MAX);
        if now < self.not_before.timestamp() {
            Err(Defect::NotYetValid(self.not_before))
        } else if now > self.not_after.timestamp() {
            Err(Defect::Expired(self.not_after))
        } else {
            Ok(())
        }
    }

    /// Whether it may vouch for a peer's certificate, with `intermediates` authorities between them.
    pub(super) fn check_as_authority(
        &self,
        purpose: Purpose,
        intermediates: usize,
        now: UnixTime,
    ) -> Result<(), Defect> {
        self.check_dates(now)?;
        match (purpose, self.max_intermediates) {
            _ if !self.may_sign => Err(Defect::NotAuthority),
            (_, Some(most)) if intermediates > most as usize => Err(Defect::PathTooLong(most)),
            (Purpose::Client, _) if !self.is_for_clients => Err(Defect::NotForClients),
            (Purpose::Server, _) if !self.is_for_servers => Err(Defect::NotForServers),
            _ => Ok(()),
        }
    }
}
