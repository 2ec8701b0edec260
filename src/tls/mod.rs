//! rustls, set up from the `tls-*` directives. It touches no socket.

mod error;
mod files;
mod pinning;

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion, version};

pub use error::{TlsError, explain};
use files::{Authorities, Identity};
use pinning::Pinned;

use crate::config::{ClientAuth, Config};

/// What new connections use. Those that are open keep what they began with.
#[derive(Default)]
pub struct Tls {
    /// Present if there is a `tls-port`.
    pub for_clients: Option<Arc<ServerConfig>>,
    /// Present under `tls-replication`.
    pub for_primary: Option<Arc<ClientConfig>>,
}

impl Tls {
    pub fn load(config: &Config) -> Result<Self, TlsError> {
        let config = &files::located(config);
        Ok(Self {
            for_clients: (config.tls_port != 0).then(|| for_clients(config)).transpose()?,
            for_primary: config.tls_replication.then(|| for_primary(config)).transpose()?,
        })
    }

    /// As [`Self::load`], for a server that is running, and so must not wait for a pipe.
    pub fn reload(config: &Config) -> Result<Self, TlsError> {
        files::refuse_special_files(&files::located(config))?;
        Self::load(config)
    }
}

fn for_clients(config: &Config) -> Result<Arc<ServerConfig>, TlsError> {
    let identity = Identity::read(&config.tls_cert_file, &config.tls_key_file)?;
    let builder = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config)?)?
        .with_client_cert_verifier(client_verifier(config)?);
    Ok(Arc::new(identity.give_to(|chain, key| builder.with_single_cert(chain, key))?))
}

fn client_verifier(config: &Config) -> Result<Arc<dyn ClientCertVerifier>, TlsError> {
    if config.tls_auth_clients == ClientAuth::No {
        return Ok(WebPkiClientVerifier::no_client_auth());
    }
    let Authorities { roots, certificates } = Authorities::read(config)?;
    let mut builder = WebPkiClientVerifier::builder_with_provider(Arc::new(roots), provider());
    if config.tls_auth_clients == ClientAuth::Optional {
        builder = builder.allow_unauthenticated();
    }
    Ok(Arc::new(Pinned { verifier: builder.build()?, certificates }))
}

fn for_primary(config: &Config) -> Result<Arc<ClientConfig>, TlsError> {
    let Authorities { roots, certificates } = Authorities::read(config)?;
    let verifier =
        WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider()).build()?;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config)?)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinned { verifier, certificates }));
    if config.tls_client_cert_file.is_some() && config.tls_client_key_file.is_none() {
        return Err(TlsError::Missing("tls-client-key-file beside tls-client-cert-file"));
    }
    let files = [
        (&config.tls_client_cert_file, &config.tls_client_key_file),
        (&config.tls_cert_file, &config.tls_key_file),
    ];
    Ok(Arc::new(match files.into_iter().find(|(certificate, _)| certificate.is_some()) {
        Some((certificate, key)) => Identity::read(certificate, key)?
            .give_to(|chain, key| builder.with_client_auth_cert(chain, key))?,
        None => builder.with_no_client_auth(),
    }))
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
