//! Builds rustls's configurations from the `tls-*` directives: one for accepting clients, and one
//! for connecting to a primary. This module reads certificate files, but touches no socket.
//!
//! An *authority* is a trusted CA certificate from `tls-ca-cert-file` or `tls-ca-cert-dir`.
//! Certificates are checked so as to accept and refuse what OpenSSL, and therefore Redis, would.
//!
//! | File | Role |
//! |---|---|
//! | `files` | Reads PEM files |
//! | `certificate` | One parsed certificate |
//! | `authorities` | The trust store |
//! | `verifier` | Accepts or refuses a peer's certificate |
//! | `error` | Errors, and advice on failed handshakes |

mod authorities;
mod certificate;
mod error;
mod files;
mod verifier;

use std::sync::Arc;

use rustls::client::Resumption;
use rustls::pki_types::UnixTime;
use rustls::server::NoServerSessionStorage;
use rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion, version};

use authorities::Authorities;
pub use certificate::Certificate;
use error::SUPPORTED_KEYS;
pub use error::{TlsError, explain};
use files::TlsIdentity;
use verifier::PeerVerifier;

use crate::config::{ClientAuth, Config};

/// The TLS settings for new connections. Open connections keep the settings that they began with.
#[derive(Clone, Default)]
pub struct Tls {
    /// The settings for accepting clients, if there is a `tls-port`.
    pub for_clients: Option<Arc<ServerConfig>>,
    /// The settings for connecting to a primary, if `tls-replication` is on.
    pub for_primary: Option<Arc<ClientConfig>>,
    /// The certificates sent to clients, beginning with this server's own.
    pub server_chain: Vec<Certificate>,
    /// The certificates sent to a primary, beginning with this server's own.
    pub client_chain: Vec<Certificate>,
    authorities: Arc<Authorities>,
}

impl Tls {
    /// Reads the TLS files at start-up, and logs warnings about them.
    pub fn load(config: &Config) -> Result<Self, TlsError> {
        let config = &files::located(config);
        let tls = Self::read(config)?;
        // If no peer is verified, `read` ignores an error in the authorities. Read them again to
        // get that error for a warning.
        if config.tls_port != 0
            && tls.authorities.certificates.is_empty()
            && let Err(error) =
                files::refuse_special_files(config).and_then(|()| files::read_authorities(config))
        {
            tracing::warn!("{error}; clients are sent no intermediate certificates from there");
        }
        tls.log_warnings();
        Ok(tls)
    }

    /// Like [`Self::load`], for a running server whose current settings are `self`.
    pub fn reload(&self, config: &Config) -> Result<Self, TlsError> {
        self.read_again(config).inspect(Self::log_warnings)
    }

    /// Reads the files with two more checks than at start-up. Pipes and devices are refused,
    /// because a running server must not block on one. Authorities that have become unusable are an
    /// error instead of being skipped, because dropping them would break chains that work.
    fn read_again(&self, config: &Config) -> Result<Self, TlsError> {
        let config = &files::located(config);
        files::refuse_special_files(config)?;
        let new = Self::read(config)?;
        // `read` may have ignored an error in the authorities. Read them again to return that
        // error.
        if new.authorities.certificates.is_empty() && !self.authorities.certificates.is_empty() {
            files::read_authorities(config)?;
        }
        let was_usable = |path| self.authorities.files.get(path) == Some(&true);
        match new
            .authorities
            .files
            .iter()
            .find(|&(path, &is_usable)| !is_usable && was_usable(path))
        {
            Some((path, _)) => Err(files::unusable(path, "its certificates are damaged or gone")),
            None => Ok(new),
        }
    }

    /// Reads the files for an automatic reload, and returns `None` if they have not changed. Nobody
    /// watches such a reload, so a new certificate that is expired or not yet valid is an error.
    pub fn renewed(&self, config: &Config) -> Result<Option<Self>, TlsError> {
        let new = self.read_again(config)?;
        for certificate in new.own_certificates() {
            if !self.own_certificates().any(|in_use| in_use == certificate) {
                let name = certificate.name.clone();
                let dates = certificate.check_dates(UnixTime::now());
                dates.map_err(|defect| TlsError::OutsideValidity { name, defect })?;
            }
        }
        Ok((!new.has_certificates_of(self)).then_some(new))
    }

    /// Returns whether both have the same certificates and authorities. Private keys need no
    /// comparing, because each must match its certificate.
    pub fn has_certificates_of(&self, other: &Self) -> bool {
        self.server_chain == other.server_chain
            && self.client_chain == other.client_chain
            && self.authorities == other.authorities
    }

    pub fn first_authority_to_expire(&self) -> Option<&Certificate> {
        self.authorities.certificates.iter().min_by_key(|authority| authority.expiry())
    }

    /// Warns the operator of files that can be loaded, but with which handshakes will fail.
    pub fn log_warnings(&self) {
        let now = UnixTime::now();
        let authorities = &self.authorities.certificates;
        if !authorities.is_empty() && !self.authorities.has_supported_key() {
            tracing::warn!(
                "no TLS authority has a kind of key that is supported; {SUPPORTED_KEYS}"
            );
        }
        // A system's bundle usually holds some expired authorities, which alone do no harm.
        let are_all_invalid = authorities.iter().all(|it| it.check_dates(now).is_err());
        let mut suspects: Vec<_> = self.own_certificates().collect();
        suspects.extend(authorities.first().filter(|_| are_all_invalid));
        suspects.dedup();
        for certificate in suspects {
            if let Err(defect) = certificate.check_dates(now) {
                tracing::warn!(
                    "{}",
                    TlsError::OutsideValidity { name: certificate.name.clone(), defect }
                );
            }
        }
    }

    /// Returns the certificates that identify this server, without their issuers.
    fn own_certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.server_chain.first().into_iter().chain(self.client_chain.first())
    }

    /// Reads the files and builds the settings. The paths in `config` must already be resolved.
    fn read(config: &Config) -> Result<Self, TlsError> {
        let mut tls = Self::default();
        let serves_clients = config.tls_port != 0;
        if config.tls_replication || serves_clients && config.tls_auth_clients != ClientAuth::No {
            tls.authorities = Arc::new(files::read_authorities(config)?);
        } else if serves_clients && files::refuse_special_files(config).is_ok() {
            // No peer is verified, so the authorities can only complete this server's chain, and a
            // mistake in them need not stop the server.
            tls.authorities = Arc::new(files::read_authorities(config).unwrap_or_default());
        }
        if serves_clients {
            tls.prepare_for_clients(config)?;
        }
        if config.tls_replication {
            tls.prepare_for_primary(config)?;
        }
        Ok(tls)
    }

    fn verifier(&self, config: &Config) -> Result<Arc<PeerVerifier>, TlsError> {
        if self.authorities.certificates.is_empty() {
            return Err(TlsError::Missing(
                "a certificate in tls-ca-cert-file or tls-ca-cert-dir, to check the other end with",
            ));
        }
        Ok(Arc::new(PeerVerifier::new(&self.authorities, config)))
    }

    /// Sets `for_clients` and `server_chain`.
    fn prepare_for_clients(&mut self, config: &Config) -> Result<(), TlsError> {
        let identity =
            TlsIdentity::read(&config.tls_cert_file, &config.tls_key_file, &self.authorities)?;
        self.server_chain = identity.chain();
        let builder = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&versions(config)?)?;
        let verifies_clients = config.tls_auth_clients != ClientAuth::No;
        let builder = if verifies_clients {
            builder.with_client_cert_verifier(self.verifier(config)?)
        } else {
            builder.with_no_client_auth()
        };
        let mut settings = identity.give_to(|chain, key| builder.with_single_cert(chain, key))?;
        if verifies_clients {
            // A resumed session skips verification and yields the next one, so a client could go
            // on connecting long after its certificate or its authority had expired.
            settings.session_storage = Arc::new(NoServerSessionStorage {});
            settings.send_tls13_tickets = 0;
        }
        self.for_clients = Some(Arc::new(settings));
        Ok(())
    }

    /// Sets `for_primary` and `client_chain`. Without a client certificate of its own, a replica
    /// presents its server certificate.
    fn prepare_for_primary(&mut self, config: &Config) -> Result<(), TlsError> {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&versions(config)?)?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(config)?);
        if config.tls_client_cert_file.is_some() && config.tls_client_key_file.is_none() {
            return Err(TlsError::Missing("tls-client-key-file beside tls-client-cert-file"));
        }
        let files = [
            (&config.tls_client_cert_file, &config.tls_client_key_file),
            (&config.tls_cert_file, &config.tls_key_file),
        ];
        let mut settings = match files.into_iter().find(|(certificate, _)| certificate.is_some()) {
            Some((certificate, key)) => {
                let identity = TlsIdentity::read(certificate, key, &self.authorities)?;
                self.client_chain = identity.chain();
                identity.give_to(|chain, key| builder.with_client_auth_cert(chain, key))?
            }
            None => builder.with_no_client_auth(),
        };
        // A resumed session would skip the verification of the primary's certificate.
        settings.resumption = Resumption::disabled();
        self.for_primary = Some(Arc::new(settings));
        Ok(())
    }
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds in seconds")]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn versions(config: &Config) -> Result<Vec<&'static SupportedProtocolVersion>, TlsError> {
    let choices =
        [(config.tls_protocols.v12, &version::TLS12), (config.tls_protocols.v13, &version::TLS13)];
    let versions: Vec<_> =
        choices.into_iter().filter_map(|(wanted, version)| wanted.then_some(version)).collect();
    if versions.is_empty() {
        Err(TlsError::Missing("TLSv1.2 or TLSv1.3 in tls-protocols"))
    } else {
        Ok(versions)
    }
}
