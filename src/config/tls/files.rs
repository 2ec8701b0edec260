//! Reads the PEM files that the `tls-*` directives name: this server's certificate chain and
//! private key, and the trusted authorities (CA certificates).

use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};

use rustls::Error;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};

use super::authorities::Authorities;
use super::certificate::Certificate;
use super::error::{SUPPORTED_KEYS, TlsError};
use super::provider;
use crate::config::{Config, read_at_most};
use crate::formats::text::quoted_path;

/// The largest PEM file that is read. A system's whole CA bundle takes a quarter of a megabyte.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Returns the error for a file that cannot be used.
pub fn unusable(path: &Path, cause: impl Display) -> TlsError {
    TlsError::File { path: path.to_owned(), cause: cause.to_string() }
}

/// Returns a copy of `config` with each TLS path resolved by [`Config::locate`].
pub fn located(config: &Config) -> Config {
    let mut found = config.clone();
    let paths = [
        &mut found.tls_cert_file,
        &mut found.tls_key_file,
        &mut found.tls_client_cert_file,
        &mut found.tls_client_key_file,
        &mut found.tls_ca_cert_file,
        &mut found.tls_ca_cert_dir,
    ];
    for path in paths.into_iter().flatten() {
        *path = config.locate(path);
    }
    found
}

/// Fails if a TLS file is not a regular file. Reading a pipe or a device could block.
pub fn refuse_special_files(config: &Config) -> Result<(), TlsError> {
    let paths = [
        &config.tls_cert_file,
        &config.tls_key_file,
        &config.tls_client_cert_file,
        &config.tls_client_key_file,
        &config.tls_ca_cert_file,
    ];
    match paths.into_iter().flatten().find(|path| path.exists() && !path.is_file()) {
        Some(path) => Err(unusable(path, "it is not a regular file")),
        None => Ok(()),
    }
}

fn read(path: &Path) -> Result<Vec<u8>, TlsError> {
    let bytes = File::open(path).and_then(|file| read_at_most(file, MAX_FILE_BYTES));
    bytes.map_err(|error| unusable(path, error))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    match CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => Ok(found),
        Ok(_) => Err(unusable(path, "it holds no certificate in PEM form")),
        // The parser's own message would quote a line of the file, which may be secret.
        Err(_) => Err(unusable(path, "its PEM form is damaged")),
    }
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, TlsError> {
    let text = read(path)?;
    let key = PrivateKeyDer::from_pem_slice(&text).map_err(|_| {
        let is_encrypted = memchr::memmem::find(&text, b"ENCRYPTED").is_some();
        let cause =
            if is_encrypted { "its key has a passphrase" } else { "it holds no key in PEM form" };
        unusable(path, cause)
    })?;
    match provider().key_provider.load_private_key(key.clone_key()) {
        Ok(_) => Ok(key),
        Err(_) => {
            Err(unusable(path, format!("its kind of key is not supported; {SUPPORTED_KEYS}")))
        }
    }
}

/// The certificate chain and private key with which this server identifies itself.
pub struct TlsIdentity<'a> {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    certificate_path: &'a Path,
    key_path: &'a Path,
}

impl<'a> TlsIdentity<'a> {
    /// Reads both files, and completes the chain with intermediates from `authorities`.
    pub fn read(
        certificate: &'a Option<PathBuf>,
        key: &'a Option<PathBuf>,
        authorities: &Authorities,
    ) -> Result<Self, TlsError> {
        let paths = certificate.as_deref().zip(key.as_deref());
        let (certificate_path, key_path) =
            paths.ok_or(TlsError::Missing("tls-cert-file and tls-key-file"))?;
        let mut chain = certificates(certificate_path)?;
        authorities.complete(&mut chain, UnixTime::now());
        Ok(Self { chain, key: private_key(key_path)?, certificate_path, key_path })
    }

    /// Returns the certificates that are sent, beginning with this server's own.
    pub fn chain(&self) -> Vec<Certificate> {
        self.chain.iter().map_while(|der| Certificate::parse(der)).collect()
    }

    /// Passes the chain and key to a rustls builder, and adds the file names to any error.
    pub fn give_to<T>(
        self,
        build: impl FnOnce(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) -> Result<T, Error>,
    ) -> Result<T, TlsError> {
        build(self.chain, self.key).map_err(|error| match error {
            Error::InconsistentKeys(_) => {
                let cause = format!(
                    "the key in {} belongs to another certificate",
                    quoted_path(self.key_path)
                );
                unusable(self.certificate_path, cause)
            }
            other => unusable(self.certificate_path, other),
        })
    }
}

/// Reads `tls-ca-cert-file` and `tls-ca-cert-dir`. The result is empty if neither is given.
pub fn read_authorities(config: &Config) -> Result<Authorities, TlsError> {
    let mut found = Authorities::default();
    if let Some(path) = &config.tls_ca_cert_file {
        for certificate in certificates(path)? {
            let invalid =
                |error| unusable(path, format!("it holds an invalid certificate ({error})"));
            found.add(&certificate).map_err(invalid)?;
        }
    }
    if let Some(directory) = &config.tls_ca_cert_dir {
        let entries = std::fs::read_dir(directory).map_err(|error| unusable(directory, error))?;
        let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
        // A fixed order lets a reload tell that nothing has changed.
        paths.sort();
        for path in paths.iter().filter(|path| path.is_file()) {
            // Such a directory holds other files too, so a bad one is recorded and is not an error.
            let listed = certificates(path).unwrap_or_default();
            let added = listed.iter().filter(|certificate| found.add(certificate).is_ok()).count();
            found.files.insert(path.clone(), added > 0 && added == listed.len());
        }
    }
    Ok(found)
}
