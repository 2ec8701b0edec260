//! A parsed X.509 certificate, with the fields that rustls does not expose: names, dates, and what
//! it may be used for. setd needs them to check trusted authorities (CA certificates) as OpenSSL
//! does, and to report on certificates in INFO and the server log.

use rustls::pki_types::{CertificateDer, UnixTime};
use x509_parser::certificate::X509Certificate;
use x509_parser::error::X509Error;
use x509_parser::extensions::{GeneralName, ParsedExtension};
use x509_parser::prelude::FromDer;
use x509_parser::time::ASN1Time;
use x509_parser::x509::X509Version;

/// The side of a handshake that a certificate is presented for.
#[derive(Clone, Copy, Debug)]
pub enum CertificatePurpose {
    Client,
    Server,
}

/// Why a certificate cannot be relied on. The `Display` text continues a sentence whose subject is
/// the certificate.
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
    #[error(
        "leads to no root: its issuers sign each other in a circle, or their chain is too long"
    )]
    NoRoot,
    #[error("has name constraints, which the certificate is not known to meet")]
    NameConstraints,
    #[error("has an extended key usage without clientAuth")]
    NotForClients,
    #[error("has an extended key usage without serverAuth")]
    NotForServers,
}

/// A certificate's DER bytes, and the fields extracted from them.
#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    /// The subject as text, for messages.
    pub name: String,
    /// The serial number in hexadecimal, as OpenSSL prints it.
    pub serial: String,
    pub(super) subject: Vec<u8>,
    pub(super) issuer: Vec<u8>,
    key_id: Option<Vec<u8>>,
    issuer_key_id: Option<Vec<u8>>,
    /// Whether the certificate has name constraints that webpki can apply. This is false if any
    /// constraint is on directory names, for which webpki would refuse every chain.
    pub(super) has_name_constraints: bool,
    not_before: ASN1Time,
    not_after: ASN1Time,
    /// Whether it is an authority that may sign certificates.
    may_sign: bool,
    /// The path length constraint: how many intermediate authorities may lie below it.
    max_intermediates: Option<u32>,
    is_for_clients: bool,
    is_for_servers: bool,
}

impl Certificate {
    /// Returns `None` if the bytes are not an X.509 certificate.
    pub(super) fn parse(der: &[u8]) -> Option<Self> {
        let (_, parsed) = X509Certificate::from_der(der).ok()?;
        let constraints = parsed.basic_constraints().ok().flatten().map(|it| it.value);
        let key_usage = parsed.key_usage().ok().flatten().map(|it| it.value);
        let purposes = parsed.extended_key_usage().ok().flatten().map(|it| it.value);
        let subject = parsed.subject().as_raw();
        let issuer = parsed.issuer().as_raw();
        let (mut key_id, mut issuer_key_id) = (None, None);
        let (mut has_name_constraints, mut is_netscape_authority) = (false, false);
        for extension in parsed.extensions() {
            match extension.parsed_extension() {
                ParsedExtension::SubjectKeyIdentifier(id) => key_id = Some(id.0.to_vec()),
                ParsedExtension::AuthorityKeyIdentifier(authority) => {
                    issuer_key_id = authority.key_identifier.as_ref().map(|id| id.0.to_vec())
                }
                ParsedExtension::NameConstraints(constraints) => {
                    let lists = [&constraints.permitted_subtrees, &constraints.excluded_subtrees];
                    has_name_constraints = lists
                        .into_iter()
                        .flatten()
                        .flatten()
                        .all(|subtree| !matches!(subtree.base, GeneralName::DirectoryName(_)))
                }
                ParsedExtension::NSCertType(kind) => is_netscape_authority = kind.ssl_ca(),
                _ => {}
            }
        }
        let is_authority = match constraints {
            Some(constraints) => constraints.ca,
            // Old roots have no basic constraints. OpenSSL, and so Redis, accepts such a root if it
            // is of version 1, which has no extensions, or if another extension allows signing.
            None => {
                subject == issuer
                    && (parsed.version() == X509Version::V1
                        || key_usage.is_some()
                        || is_netscape_authority)
            }
        };
        Some(Self {
            der: CertificateDer::from(der.to_vec()),
            name: parsed.subject().to_string(),
            serial: parsed.serial.to_bytes_be().iter().map(|byte| format!("{byte:02X}")).collect(),
            subject: subject.to_vec(),
            issuer: issuer.to_vec(),
            key_id,
            issuer_key_id,
            has_name_constraints,
            not_before: parsed.validity().not_before,
            not_after: parsed.validity().not_after,
            may_sign: is_authority && key_usage.is_none_or(|usage| usage.key_cert_sign()),
            max_intermediates: constraints.and_then(|it| it.path_len_constraint),
            is_for_clients: purposes.is_none_or(|it| it.client_auth),
            is_for_servers: purposes.is_none_or(|it| it.server_auth),
        })
    }

    /// Returns the end of the validity period, in seconds since the Unix epoch.
    pub fn expiry(&self) -> i64 {
        self.not_after.timestamp()
    }

    pub(super) fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }

    /// Returns whether the certificate signed itself. Being self-issued is not enough: an
    /// intermediate can have its root's name, as after a change of keys.
    pub(super) fn is_root(&self) -> bool {
        self.is_self_issued() && self.is_issued_by(self)
    }

    /// Returns whether `issuer` issued this certificate. A replaced authority often keeps its name,
    /// so the key identifiers decide, or else the signature. The identifiers come first because
    /// ring cannot verify every kind of signature.
    pub(super) fn is_issued_by(&self, issuer: &Self) -> bool {
        self.issuer == issuer.subject
            && match (&self.issuer_key_id, &issuer.key_id) {
                (Some(named), Some(own)) => named == own,
                _ => self.may_be_signed_by(issuer),
            }
    }

    /// Returns whether the signature is that of `issuer`, or is of a kind that cannot be checked.
    fn may_be_signed_by(&self, issuer: &Self) -> bool {
        let (Ok((_, own)), Ok((_, signer))) =
            (X509Certificate::from_der(&self.der), X509Certificate::from_der(&issuer.der))
        else {
            return false;
        };
        matches!(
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

    /// Checks that this certificate may vouch for a peer's, with `intermediates` authorities
    /// between them.
    pub(super) fn check_as_authority(
        &self,
        purpose: CertificatePurpose,
        intermediates: usize,
        now: UnixTime,
    ) -> Result<(), Defect> {
        self.check_dates(now)?;
        match (purpose, self.max_intermediates) {
            _ if !self.may_sign => Err(Defect::NotAuthority),
            (_, Some(max)) if intermediates > max as usize => Err(Defect::PathTooLong(max)),
            (CertificatePurpose::Client, _) if !self.is_for_clients => Err(Defect::NotForClients),
            (CertificatePurpose::Server, _) if !self.is_for_servers => Err(Defect::NotForServers),
            _ => Ok(()),
        }
    }
}
