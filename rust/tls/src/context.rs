//! The settings that connections share.

use std::cell::RefCell;
use std::sync::Arc;

use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{
    ClientHello, NoServerSessionStorage, ResolvesServerCertUsingSni, ServerSessionMemoryCache,
    WebPkiClientVerifier,
};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig, SignatureScheme, SupportedProtocolVersion,
};
use serde::{Deserialize, Serialize};

use crate::bytes::Bytes;
use crate::expiry::Expiry;
use crate::failure::{Failure, Result};
use crate::handles;
use crate::identity::Identity;
use crate::key_log::KeyLog;
use crate::provider::PROVIDER;
use crate::public_key::KeyKind;
use crate::question::{self, Topic};
use crate::revocation::{self, Revocation};
use crate::tickets::{Scope, Tickets};

/// For the TLS 1.2 clients that take no tickets.
const SESSION_IDS: usize = 1024;
/// The keys leave rustls only to encrypt a refusal; see [`crate::alert`].
const FOR_ALERTS: bool = true;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Options {
    alpn_protocols: Vec<String>,
    /// By their numbers on the wire.
    versions: Vec<u16>,
    ca_certs: Vec<Bytes>,
    default_ca_certs: bool,
    client_ca_certs: Vec<Bytes>,
    requires_client_cert: bool,
    crl: Vec<revocation::Source>,
    resumption: bool,
}

pub(crate) struct Context {
    options: Options,
    server_roots: Arc<RootCertStore>,
    client_roots: Arc<RootCertStore>,
    pub(crate) revocation: Revocation,
    identity: RefCell<Option<Arc<CertifiedKey>>>,
    /// Most contexts are only a server or only a client, so each configuration is built on first
    /// use.
    server: RefCell<Option<ServerConfig>>,
    client: RefCell<Option<ClientConfig>>,
    client_verifier: RefCell<Option<Arc<dyn ClientCertVerifier>>>,
    tickets: RefCell<Option<Arc<Tickets>>>,
}

impl Context {
    pub(crate) fn new(mut options: Options) -> Result<Self> {
        let revocation = Revocation::new(&std::mem::take(&mut options.crl))?;
        revocation.drop_revoked(&mut options.ca_certs)?;
        revocation.drop_revoked(&mut options.client_ca_certs)?;
        let mut server_roots = parse_roots(&options.ca_certs)?;
        if options.default_ca_certs {
            server_roots.roots.extend_from_slice(webpki_roots::TLS_SERVER_ROOTS);
        }
        Ok(Self {
            server_roots: Arc::new(server_roots),
            client_roots: Arc::new(parse_roots(&options.client_ca_certs)?),
            revocation,
            options,
            identity: RefCell::default(),
            server: RefCell::default(),
            client: RefCell::default(),
            client_verifier: RefCell::default(),
            tickets: RefCell::default(),
        })
    }

    /// A server keeps its sessions. A client must not resume one that proved another identity.
    pub(crate) fn set_identity(&self, identity: &Identity) {
        self.identity.replace(Some(identity.certified.clone()));
        self.client.take();
    }

    pub(crate) fn for_server(
        &self,
        has_lookup: bool,
        key_log: Arc<KeyLog>,
    ) -> Result<ServerSettings> {
        let mut config = cached(&self.server, || self.build_server())?;
        if self.options.resumption && !self.client_roots.is_empty() {
            // Only tickets resume here, since a session ID would not carry the expiry.
            let limit = self.revocation.next_update.unwrap_or(u64::MAX);
            let expiry = Arc::new(Expiry::new(self.client_verifier()?, config.ticketer, limit));
            config = self.server_without_sessions(expiry.clone())?;
            config.ticketer = expiry;
        }
        config.key_log = key_log;
        Ok(ServerSettings {
            config,
            identity: self.identity.borrow().clone(),
            versions: self.versions(),
            has_lookup,
        })
    }

    pub(crate) fn for_client(&self, key_log: Arc<KeyLog>) -> Result<Arc<ClientConfig>> {
        let mut config = cached(&self.client, || self.build_client())?;
        config.key_log = key_log;
        Ok(Arc::new(config))
    }

    pub(crate) fn tickets(&self) -> Result<Arc<Tickets>> {
        cached(&self.tickets, || {
            let (roots, lists) = (&self.client_roots, &self.revocation.lists);
            Tickets::new(Scope::new(roots, lists, self.options.requires_client_cert)).map(Arc::new)
        })
    }

    fn client_verifier(&self) -> Result<Arc<dyn ClientCertVerifier>> {
        cached(&self.client_verifier, || {
            if self.client_roots.is_empty() {
                return Ok(WebPkiClientVerifier::no_client_auth());
            }
            let roots = self.client_roots.clone();
            let mut builder = WebPkiClientVerifier::builder_with_provider(roots, PROVIDER.clone())
                .with_crls(self.revocation.lists.clone())
                .enforce_revocation_expiration();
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
            // Each connection replaces this empty resolver with its own.
            .with_cert_resolver(Arc::new(ResolvesServerCertUsingSni::new()));
        config.alpn_protocols = self.alpn_protocols();
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.enable_secret_extraction = FOR_ALERTS;
        Ok(config)
    }

    fn build_server(&self) -> Result<ServerConfig> {
        let mut config = self.server_without_sessions(self.client_verifier()?)?;
        if self.options.resumption {
            config.ticketer = self.tickets()?;
            config.session_storage = ServerSessionMemoryCache::new(SESSION_IDS);
        } else {
            config.send_tls13_tickets = 0;
        }
        Ok(config)
    }

    fn build_client(&self) -> Result<ClientConfig> {
        let builder = ClientConfig::builder_with_provider(PROVIDER.clone())
            .with_protocol_versions(&self.versions())?;
        let roots = self.server_roots.clone();
        // Only `with_root_certificates` accepts an empty store. It then refuses every server.
        let builder = if roots.is_empty() {
            builder.with_root_certificates(roots)
        } else {
            let verifier = WebPkiServerVerifier::builder_with_provider(roots, PROVIDER.clone())
                .with_crls(self.revocation.lists.clone())
                .enforce_revocation_expiration();
            builder.with_webpki_verifier(verifier.build().map_err(Failure::internal)?)
        };
        let mut config = match self.identity.borrow().clone() {
            Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = self.alpn_protocols();
        config.enable_secret_extraction = FOR_ALERTS;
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

/// A snapshot of the context's settings, taken when a server's connection is created.
pub(crate) struct ServerSettings {
    config: ServerConfig,
    identity: Option<Arc<CertifiedKey>>,
    versions: Vec<&'static SupportedProtocolVersion>,
    has_lookup: bool,
}

impl ServerSettings {
    /// Chooses the certificate, pausing if TypeScript has a lookup.
    pub(crate) fn choose(&self, hello: &ClientHello) -> Result<Option<Arc<CertifiedKey>>> {
        Ok(self.look_up(hello)?.or_else(|| self.identity.clone()))
    }

    pub(crate) fn config_for(&self, identity: Arc<CertifiedKey>) -> Arc<ServerConfig> {
        let mut config = self.config.clone();
        config.cert_resolver = Arc::new(SingleCertAndKey::from(identity));
        Arc::new(config)
    }

    fn look_up(&self, hello: &ClientHello) -> Result<Option<Arc<CertifiedKey>>> {
        if !self.has_lookup {
            return Ok(None);
        }
        let schemes = hello.signature_schemes().iter().filter(|&&it| self.has_suite(hello, it));
        let offer = serde_json::to_vec(&Offer {
            server_name: hello.server_name(),
            alpn_protocols: hello.alpn().into_iter().flatten().map(lossy).collect(),
            schemes: schemes.map(|&scheme| scheme.into()).collect(),
        })?;
        let answer = question::ask(Topic::Identity, &[&offer])?;
        match u32::from_ne_bytes(answer.try_into().unwrap_or_default()) {
            0 => Ok(None),
            handle => Ok(Some(handles::get::<Identity>(handle)?.certified.clone())),
        }
    }

    /// In TLS 1.2 a cipher suite names the kind of key too, so a scheme without one is of no use.
    fn has_suite(&self, hello: &ClientHello, scheme: SignatureScheme) -> bool {
        let Some(kind) = KeyKind::for_scheme(scheme) else { return false };
        PROVIDER.cipher_suites.iter().any(|suite| {
            hello.cipher_suites().contains(&suite.suite())
                && self.versions.contains(&suite.version())
                && suite.usable_for_signature_algorithm(kind.algorithm())
        })
    }
}

/// The parts of a ClientHello that a lookup receives.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Offer<'a> {
    server_name: Option<&'a str>,
    alpn_protocols: Vec<String>,
    schemes: Vec<u16>,
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

fn cached<T: Clone>(cache: &RefCell<Option<T>>, build: impl FnOnce() -> Result<T>) -> Result<T> {
    match &mut *cache.borrow_mut() {
        Some(value) => Ok(value.clone()),
        empty => Ok(empty.insert(build()?).clone()),
    }
}

fn parse_roots(certificates: &[Bytes]) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for der in certificates {
        roots.add(der[..].into())?;
    }
    Ok(roots)
}
