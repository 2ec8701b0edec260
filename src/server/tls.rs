//! rustls, set up from the `tls-*` directives.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig, SupportedProtocolVersion, version};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::config::{ClientAuth, Config};
use crate::persistence::shown;

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("TLS needs {0}")]
    Missing(&'static str),
    #[error("cannot use {} for TLS: {cause}", shown(path))]
    File { path: PathBuf, cause: String },
    #[error("cannot set up TLS: {0}")]
    Setup(#[from] rustls::Error),
    #[error("cannot set up TLS: {0}")]
    Verifier(#[from] rustls::server::VerifierBuilderError),
}

pub fn acceptor(config: &Config) -> Result<TlsAcceptor, TlsError> {
    let (chain, key) = identity(&config.tls_cert_file, &config.tls_key_file)?;
    let checking = || {
        authorities(config)
            .map(|roots| WebPkiClientVerifier::builder_with_provider(roots, provider()))
    };
    let verifier = match config.tls_auth_clients {
        ClientAuth::No => WebPkiClientVerifier::no_client_auth(),
        ClientAuth::Yes => checking()?.build()?,
        ClientAuth::Optional => checking()?.allow_unauthenticated().build()?,
    };
    let builder = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config)?)?
        .with_client_cert_verifier(verifier);
    Ok(Arc::new(builder.with_single_cert(chain, key)?).into())
}

/// For a replica's link to its primary.
pub fn connector(config: &Config) -> Result<TlsConnector, TlsError> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(config)?)?
        .with_root_certificates(authorities(config)?);
    let files = [
        (&config.tls_client_cert_file, &config.tls_client_key_file),
        (&config.tls_cert_file, &config.tls_key_file),
    ];
    let client = match files.into_iter().find(|(certificate, _)| certificate.is_some()) {
        Some((certificate, key)) => identity(certificate, key)
            .and_then(|(chain, key)| Ok(builder.with_client_auth_cert(chain, key)?))?,
        None => builder.with_no_client_auth(),
    };
    Ok(Arc::new(client).into())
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

fn unusable(path: &Path, cause: impl Display) -> TlsError {
    TlsError::File { path: path.to_owned(), cause: cause.to_string() }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let found: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| unusable(path, error))?;
    if found.is_empty() {
        Err(unusable(path, "it holds no certificate in PEM form"))
    } else {
        Ok(found)
    }
}

fn identity(
    certificate: &Option<PathBuf>,
    key: &Option<PathBuf>,
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), TlsError> {
    let (certificate, key) = certificate
        .as_ref()
        .zip(key.as_ref())
        .ok_or(TlsError::Missing("tls-cert-file and tls-key-file"))?;
    Ok((
        certificates(certificate)?,
        PrivateKeyDer::from_pem_file(key).map_err(|error| unusable(key, error))?,
    ))
}

fn authorities(config: &Config) -> Result<Arc<RootCertStore>, TlsError> {
    let mut store = RootCertStore::empty();
    if let Some(path) = &config.tls_ca_cert_file {
        certificates(path)?
            .into_iter()
            .try_for_each(|certificate| store.add(certificate))
            .map_err(|error| unusable(path, error))?;
    }
    if let Some(folder) = &config.tls_ca_cert_dir {
        let files = std::fs::read_dir(folder).map_err(|error| unusable(folder, error))?.flatten();
        store.add_parsable_certificates(
            files.flat_map(|file| certificates(&file.path()).unwrap_or_default()),
        );
    }
    if store.is_empty() {
        return Err(TlsError::Missing(
            "a certificate in tls-ca-cert-file or tls-ca-cert-dir, to check the other end with",
        ));
    }
    Ok(Arc::new(store))
}
