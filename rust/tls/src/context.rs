//! The settings that connections share.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

use rustls::client::Resumption;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{
    NoServerSessionStorage, ResolvesServerCertUsingSni, ServerSessionMemoryCache,
    WebPkiClientVerifier,
};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig, SupportedProtocolVersion};
use serde::Deserialize;

use crate::expiry::Expiry;
use crate::failure::{Failure, Result};
use crate::host::{self, Topic};
use crate::identity::{Identity, parse_certificates, unreadable};
use crate::registry;

pub(crate) static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(aws_lc_rs::default_provider()));

/// For the TLS 1.2 clients that take no tickets.
const SESSION_IDS: usize = 1024;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Options {
    alpn_protocols: Vec<String>,
    /// By their numbers on the wire.
    versions: Vec<u16>,
    ca_certs: String,
    default_ca_certs: bool,
    client_ca_certs: String,
    requires_client_cert: bool,
    resumption: bool,
    has_lookup: bool,
}

pub(crate) struct Context {
    options: Options,
    server_roots: Arc<RootCertStore>,
    client_roots: Arc<RootCertStore>,
    identity: RefCell<Option<Arc<CertifiedKey>>>,
    /// Most contexts play one side only, so each is built on first use.
    server: RefCell<Option<ServerConfig>>,
    client: RefCell<Option<Arc<ClientConfig>>>,
    client_verifier: RefCell<Option<Arc<dyn ClientCertVerifier>>>,
}

impl Context {
    pub(crate) fn new(options: Options) -> Result<Self> {
        let mut server_roots = parse_roots(&options.ca_certs)?;
        if options.default_ca_certs {
            server_roots.roots.extend_from_slice(webpki_roots::TLS_SERVER_ROOTS);
        }
        Ok(Self {
            server_roots: Arc::new(server_roots),
            client_roots: Arc::new(parse_roots(&options.client_ca_certs)?),
            options,
            identity: RefCell::default(),
            server: RefCell::default(),
            client: RefCell::default(),
            client_verifier: RefCell::default(),
        })
    }

    /// A server keeps its sessions. A client must not resume one that proved another identity.
    pub(crate) fn set_identity(&self, identity: &Identity) {
        self.identity.replace(Some(identity.0.clone()));
        self.client.take();
    }

    pub(crate) fn for_server(&self) -> Result<ServerSettings> {
        let mut config = cached(&self.server, || self.build_server())?;
        if self.options.resumption && !self.client_roots.is_empty() {
            // Only tickets resume here, since a session ID would not carry the expiry.
            let expiry = Arc::new(Expiry::new(self.client_verifier()?, config.ticketer));
            config = self.server_without_sessions(expiry.clone())?;
            config.ticketer = expiry;
        }
        Ok(ServerSettings {
            config,
            identity: self.identity.borrow().clone(),
            has_lookup: self.options.has_lookup,
        })
    }

    pub(crate) fn for_client(&self) -> Result<Arc<ClientConfig>> {
        cached(&self.client, || self.build_client().map(Arc::new))
    }

    fn client_verifier(&self) -> Result<Arc<dyn ClientCertVerifier>> {
        cached(&self.client_verifier, || {
            if self.client_roots.is_empty() {
                return Ok(WebPkiClientVerifier::no_client_auth());
            }
            let roots = self.client_roots.clone();
            let mut builder = WebPkiClientVerifier::builder_with_provider(roots, PROVIDER.clone());
            if !self.options.requires_client_cert {
                builder = builder.allow_unauthenticated();
            }
            builder.build().map_err(Failure::internal)
        })
    }

    fn server_without_sessions(
        &self,
        verifier: Arc<dyn ClientCertVerifier>,
    ) -> Result<ServerConfig> {
        let mut config = ServerConfig::builder_with_provider(PROVIDER.clone())
            .with_protocol_versions(&self.versions())?
            .with_client_cert_verifier(verifier)
            // Each connection puts its own in place of this empty one.
            .with_cert_resolver(Arc::new(ResolvesServerCertUsingSni::new()));
        config.alpn_protocols = self.alpn_protocols();
        config.session_storage = Arc::new(NoServerSessionStorage {});
        Ok(config)
    }

    fn build_server(&self) -> Result<ServerConfig> {
        let mut config = self.server_without_sessions(self.client_verifier()?)?;
        if self.options.resumption {
            config.ticketer = aws_lc_rs::Ticketer::new()?;
            config.session_storage = ServerSessionMemoryCache::new(SESSION_IDS);
        } else {
            config.send_tls13_tickets = 0;
        }
        Ok(config)
    }

    fn build_client(&self) -> Result<ClientConfig> {
        let builder = ClientConfig::builder_with_provider(PROVIDER.clone())
            .with_protocol_versions(&self.versions())?
            .with_root_certificates(self.server_roots.clone());
        let mut config = match self.identity.borrow().clone() {
            Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = self.alpn_protocols();
        if !self.options.resumption {
            config.resumption = Resumption::disabled();
        }
        Ok(config)
    }

    fn versions(&self) -> Vec<&'static SupportedProtocolVersion> {
        let all = rustls::ALL_VERSIONS.iter().copied();
        all.filter(|it| self.options.versions.contains(&it.version.into())).collect()
    }

    fn alpn_protocols(&self) -> Vec<Vec<u8>> {
        self.options.alpn_protocols.iter().map(|name| name.as_bytes().to_vec()).collect()
    }
}

/// What a server's connection takes from its context, as that was when the connection was made.
pub(crate) struct ServerSettings {
    config: ServerConfig,
    identity: Option<Arc<CertifiedKey>>,
    has_lookup: bool,
}

impl ServerSettings {
    /// Chooses the certificate, pausing if TypeScript has a lookup.
    pub(crate) fn choose(&self, server_name: Option<&str>) -> Result<Arc<CertifiedKey>> {
        self.look_up(server_name)?.or_else(|| self.identity.clone()).ok_or_else(|| {
            let name = server_name.unwrap_or("a client that names no server");
            Failure::new("NO_CERTIFICATE", format_args!("there is no certificate for {name}"))
        })
    }

    pub(crate) fn config_for(&self, identity: Arc<CertifiedKey>) -> Arc<ServerConfig> {
        let mut config = self.config.clone();
        config.cert_resolver = Arc::new(SingleCertAndKey::from(identity));
        Arc::new(config)
    }

    fn look_up(&self, server_name: Option<&str>) -> Result<Option<Arc<CertifiedKey>>> {
        if !self.has_lookup {
            return Ok(None);
        }
        let answer = host::ask(Topic::Identity, &[server_name.unwrap_or_default().as_bytes()])?;
        match u32::from_ne_bytes(answer.try_into().unwrap_or_default()) {
            0 => Ok(None),
            handle => Ok(Some(registry::get::<Identity>(handle)?.0.clone())),
        }
    }
}

fn cached<T: Clone>(cache: &RefCell<Option<T>>, build: impl FnOnce() -> Result<T>) -> Result<T> {
    match &mut *cache.borrow_mut() {
        Some(value) => Ok(value.clone()),
        empty => Ok(empty.insert(build()?).clone()),
    }
}

fn parse_roots(pem: &str) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for certificate in parse_certificates(pem)? {
        roots.add(certificate).map_err(unreadable)?;
    }
    Ok(roots)
}
