//! The trust store: the *authorities* (CA certificates) listed in `tls-ca-cert-file` and
//! `tls-ca-cert-dir`, and the chains among them.
//!
//! webpki reduces a trusted certificate to its name and key, and so would trust one that has
//! expired or that is no authority. OpenSSL, and so Redis, checks those fields too; this file adds
//! the checks.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rustls::DistinguishedName;
use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};

use super::certificate::{Certificate, CertificatePurpose, Defect};
use super::provider;

/// The most certificates on a path from a certificate toward its root.
const MAX_CHAIN_LEN: usize = 8;

/// The error for a chain that leads through an authority which may not vouch for the peer.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the authority {name:?} {defect}")]
pub struct UnfitAuthority {
    name: String,
    defect: Defect,
}

impl UnfitAuthority {
    pub fn new(authority: &Certificate, defect: Defect) -> Self {
        Self { name: authority.name.clone(), defect }
    }
}

/// The listed authorities, without duplicates. They may be roots or intermediates.
#[derive(Debug, Default, PartialEq)]
pub struct Authorities {
    pub certificates: Vec<Certificate>,
    /// The same certificates in the same order, in the form that webpki takes.
    pub anchors: Vec<TrustAnchor<'static>>,
    /// Each file in `tls-ca-cert-dir`, and whether it holds at least one certificate and none that
    /// is damaged.
    pub files: BTreeMap<PathBuf, bool>,
    /// The indices in `certificates` for each subject name.
    by_subject: BTreeMap<Vec<u8>, Vec<usize>>,
}

impl Authorities {
    pub fn add(&mut self, der: &CertificateDer<'_>) -> Result<(), webpki::Error> {
        let anchor = webpki::anchor_from_trusted_cert(der)?.to_owned();
        let certificate = Certificate::parse(der).ok_or(webpki::Error::BadDer)?;
        let same_subject = self.by_subject.entry(certificate.subject.clone()).or_default();
        // A directory prepared for OpenSSL holds each certificate twice, as a file and as a link.
        if same_subject.iter().all(|&position| self.certificates[position] != certificate) {
            same_subject.push(self.certificates.len());
            self.certificates.push(certificate);
            self.anchors.push(anchor);
        }
        Ok(())
    }

    /// Returns the listed certificate with exactly these bytes.
    pub fn find(&self, der: &CertificateDer<'_>) -> Option<&Certificate> {
        self.certificates.iter().find(|listed| listed.der == *der)
    }

    /// Returns the certificate for a reference into [`Self::anchors`]. It compares addresses,
    /// because a renewed authority's anchor equals that of its expired predecessor.
    pub fn of_anchor(&self, anchor: &TrustAnchor<'_>) -> Option<&Certificate> {
        let position = self.anchors.iter().position(|own| std::ptr::addr_eq(own, anchor))?;
        Some(&self.certificates[position])
    }

    /// Returns the authorities' subject names, which tell a client which of its certificates to
    /// present.
    pub fn names(&self) -> Vec<DistinguishedName> {
        self.by_subject.keys().cloned().map(DistinguishedName::from).collect()
    }

    /// Returns whether any authority has a kind of key whose signatures can be verified.
    pub fn has_supported_key(&self) -> bool {
        let supported = provider().signature_verification_algorithms.all;
        self.anchors.iter().any(|anchor| {
            // Two bytes of tag and length come before the name of the key's algorithm.
            let algorithm = anchor.subject_public_key_info.get(2..).unwrap_or_default();
            supported.iter().any(|supported| algorithm.starts_with(&supported.public_key_alg_id()))
        })
    }

    /// Returns the listed intermediates to give webpki beside those that a peer sends. They are
    /// needed only if an authority has name constraints, which webpki applies only on a path that
    /// leads all the way up to that authority.
    pub fn needed_intermediates(&self) -> impl Iterator<Item = CertificateDer<'_>> {
        let are_needed = self.certificates.iter().any(|listed| listed.has_name_constraints);
        let listed = self.certificates.iter().filter(move |it| are_needed && !it.is_root());
        listed.map(|intermediate| intermediate.der.as_ref().into())
    }

    /// Returns the listed certificates that have issued `certificate`. A root has none.
    fn issuers_of(&self, certificate: &Certificate) -> impl Iterator<Item = &Certificate> {
        let named = self.by_subject.get(&certificate.issuer);
        let named = named.filter(|_| !certificate.is_root()).into_iter().flatten();
        named.map(|&at| &self.certificates[at]).filter(|it| certificate.is_issued_by(it))
    }

    /// Checks the listed authorities above the last certificate of `path`, so that an intermediate
    /// is trusted no more than its root. One valid chain is enough, and so is having no listed
    /// issuer at all. `intermediates` counts the authorities from that certificate down to the
    /// peer's. The function recurses upwards, with one more issuer appended to `path` each time.
    pub fn check_issuers(
        &self,
        path: &[&Certificate],
        purpose: CertificatePurpose,
        intermediates: usize,
        now: UnixTime,
    ) -> Result<(), UnfitAuthority> {
        let Some(last) = path.last().filter(|last| self.issuers_of(last).next().is_some()) else {
            return Ok(());
        };
        let mut outcome = Err(UnfitAuthority::new(last, Defect::NoRoot));
        // Authorities that have signed each other must not vouch for one another in a circle.
        let is_next = |issuer: &&Certificate| path.len() < MAX_CHAIN_LEN && !path.contains(issuer);
        for issuer in self.issuers_of(last).filter(is_next) {
            let fitness = if issuer.has_name_constraints {
                Err(Defect::NameConstraints)
            } else {
                issuer.check_as_authority(purpose, intermediates, now)
            };
            let above = intermediates + usize::from(!issuer.is_self_issued());
            outcome =
                fitness.map_err(|defect| UnfitAuthority::new(issuer, defect)).and_then(|()| {
                    self.check_issuers(&[path, &[issuer]].concat(), purpose, above, now)
                });
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    /// Appends the listed intermediates that lead from the end of `chain` toward a root, so that a
    /// peer that knows only the root can verify it. The root itself is of no use to a peer.
    pub fn complete(&self, chain: &mut Vec<CertificateDer<'static>>, now: UnixTime) {
        let Some(mut last) = chain.last().and_then(|der| Certificate::parse(der)) else { return };
        while chain.len() < MAX_CHAIN_LEN {
            let valid = self.issuers_of(&last).filter(|it| it.check_dates(now).is_ok());
            match valid.max_by_key(|it| (it.is_root(), it.expiry())) {
                Some(issuer) if !issuer.is_root() && !chain.contains(&issuer.der) => {
                    chain.push(issuer.der.clone());
                    last = issuer.clone();
                }
                _ => break,
            }
        }
    }
}
