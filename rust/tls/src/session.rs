//! One connection's TLS state, with no socket: bytes go in, and bytes come out.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::mem;
use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::server::{Accepted, AcceptedAlert, Acceptor, ServerConnection};
use rustls::sign::CertifiedKey;
use rustls::{
    AlertDescription, ClientConnection, Connection, HandshakeKind, PeerIncompatible,
    ProtocolVersion,
};
use serde::Serialize;

use crate::context::{Context, ServerSettings};
use crate::failure::{Failure, Result};
use crate::key_log::KeyLog;
use crate::{alert, explain};

pub(crate) struct Session {
    /// Separate from `phase`, so that bytes can arrive while a paused step has borrowed it.
    incoming: RefCell<VecDeque<u8>>,
    /// The first bytes from the peer, which identify its protocol if that is not TLS.
    opening: Cell<Option<[u8; 5]>>,
    phase: RefCell<Phase>,
    /// The unsent part of this side's fatal alert, which replaces all other output.
    refusal: RefCell<Option<VecDeque<u8>>>,
    pub(crate) key_log: Arc<KeyLog>,
}

enum Phase {
    AwaitingHello(Box<(Acceptor, ServerSettings)>),
    /// The hello was refused, and only the alert is left to send.
    Refused(AcceptedAlert),
    Ended,
    Open(Box<Connection>),
}

/// What a read found.
pub(crate) enum Plaintext {
    Bytes(usize),
    /// More must be received first.
    Pending,
    /// The peer has sent close_notify.
    Ended,
}

impl Session {
    pub(crate) fn accept(context: &Context, has_lookup: bool) -> Result<Self> {
        let key_log = Arc::<KeyLog>::default();
        let settings = context.for_server(has_lookup, key_log.clone())?;
        Ok(Self::new(Phase::AwaitingHello(Box::new((Acceptor::default(), settings))), key_log))
    }

    pub(crate) fn connect(context: &Context, server_name: &[u8]) -> Result<Self> {
        let name = ServerName::try_from(server_name).map_err(|_| {
            Failure::new("BAD_SERVER_NAME", "it is neither a host name nor an IP address")
        })?;
        let key_log = Arc::<KeyLog>::default();
        let config = context.for_client(key_log.clone())?;
        Ok(Self::new(Phase::open(ClientConnection::new(config, name.to_owned())?), key_log))
    }

    fn new(phase: Phase, key_log: Arc<KeyLog>) -> Self {
        let (incoming, opening, refusal) = Default::default();
        Self { incoming, opening, phase: RefCell::new(phase), refusal, key_log }
    }

    /// Takes bytes from the peer, and returns how many now wait to be processed.
    pub(crate) fn receive(&self, bytes: &[u8]) -> usize {
        if self.opening.get().is_none() {
            self.opening.set(Some(std::array::from_fn(|at| *bytes.get(at).unwrap_or(&0))));
        }
        let mut incoming = self.incoming.borrow_mut();
        incoming.extend(bytes);
        incoming.len()
    }

    /// Takes the handshake as far as it can go; true once it is complete. This is what pauses.
    pub(crate) fn advance(&self) -> Result<bool> {
        let other_protocol = || self.opening.get().and_then(explain::other_protocol);
        self.shake_hands().map_err(|failure| other_protocol().unwrap_or(failure))
    }

    /// Ends the handshake with an alert, in place of whatever has not been sent yet. If the peer
    /// expects ciphertext and the handshake is incomplete, no alert is possible, and the peer sees
    /// `CONNECTION_CUT`.
    pub(crate) fn refuse(&self, description: u8) {
        // A paused step has borrowed the phase, and pauses only before this side's keys are in use.
        let record = match self.phase().map(|mut phase| mem::replace(&mut *phase, Phase::Ended)) {
            Ok(Phase::Open(tls)) => alert::in_place_of(*tls, description),
            _ => alert::plain(description),
        };
        self.refusal.replace(Some(record.into()));
    }

    fn shake_hands(&self) -> Result<bool> {
        let mut phase = self.phase()?;
        self.await_hello(&mut phase)?;
        let Phase::Open(tls) = &mut *phase else { return Ok(false) };
        loop {
            tls.process_new_packets()?;
            if !tls.is_handshaking() || !self.feed(|incoming| tls.read_tls(incoming))? {
                return Ok(!tls.is_handshaking());
            }
        }
    }

    fn await_hello(&self, phase: &mut Phase) -> Result<()> {
        while let Phase::AwaitingHello(waiting) = phase {
            let (acceptor, settings) = &mut **waiting;
            if !self.feed(|incoming| acceptor.read_tls(incoming))? {
                break;
            }
            let opened = match acceptor.accept() {
                Ok(None) => continue,
                Ok(Some(hello)) => {
                    let offer = hello.client_hello();
                    let identity = settings
                        .choose(&offer)?
                        .ok_or_else(|| self.refuse_name(offer.server_name()))?;
                    answer_hello(hello, identity, settings)
                }
                Err(refusal) => Err(refusal),
            };
            match opened {
                Ok(connection) => *phase = Phase::open(connection),
                Err((error, alert)) => {
                    *phase = Phase::Refused(alert);
                    return Err(error.into());
                }
            }
        }
        Ok(())
    }

    /// Refuses a client for which there is no certificate, with the matching alert.
    fn refuse_name(&self, name: Option<&str>) -> Failure {
        let (description, name) = match name {
            Some(name) => (AlertDescription::UnrecognisedName, name),
            None => (AlertDescription::HandshakeFailure, "a client that names no server"),
        };
        self.refusal.replace(Some(alert::plain(description.into()).into()));
        Failure::new("NO_CERTIFICATE", format_args!("there is no certificate for {name}"))
    }

    /// Lets rustls take some of what was received. False if it took nothing.
    fn feed(&self, read_tls: impl FnOnce(&mut dyn Read) -> io::Result<usize>) -> Result<bool> {
        let mut incoming = self.incoming.borrow_mut();
        if incoming.is_empty() {
            // An idle connection keeps no buffer.
            incoming.shrink_to_fit();
            return Ok(false);
        }
        Ok(read_tls(&mut *incoming).map_err(|error| Failure::new("TLS_PROTOCOL", error))? > 0)
    }

    /// Decrypts into `out`, which is not empty. What came before an error is delivered before it.
    pub(crate) fn read(&self, out: &mut [u8]) -> Result<Plaintext> {
        let mut tls = self.established()?;
        let mut filled = 0;
        let outcome = loop {
            // rustls gives an error again each time that it is asked.
            let processed = tls.process_new_packets();
            match tls.reader().read(&mut out[filled..]) {
                Ok(0) => break Ok(Plaintext::Ended),
                Ok(count) if filled + count == out.len() => return Ok(Plaintext::Bytes(out.len())),
                Ok(count) => filled += count,
                Err(_would_block) => match processed {
                    Ok(_) if self.feed(|incoming| tls.read_tls(incoming))? => {}
                    Ok(_) => break Ok(Plaintext::Pending),
                    Err(error) => break Err(error.into()),
                },
            }
        };
        if filled > 0 { Ok(Plaintext::Bytes(filled)) } else { outcome }
    }

    /// Encrypts all of `bytes`. The caller bounds how much waits to be sent.
    pub(crate) fn write(&self, bytes: &[u8]) -> Result<()> {
        Ok(self.established()?.writer().write_all(bytes)?)
    }

    pub(crate) fn close_write(&self) -> Result<()> {
        self.established()?.send_close_notify();
        Ok(())
    }

    /// Writes what waits to be sent. False if `sink` filled up first.
    pub(crate) fn send(&self, sink: &mut dyn Write) -> io::Result<bool> {
        if let Some(refusal) = &mut *self.refusal.borrow_mut() {
            return io::copy(refusal, sink).map(|_| true);
        }
        // A paused step has nothing to send until it ends.
        let Ok(mut phase) = self.phase() else { return Ok(true) };
        let sent = match &mut *phase {
            Phase::AwaitingHello(_) | Phase::Ended => Ok(()),
            Phase::Refused(alert) => alert.write_all(sink),
            Phase::Open(tls) => send_all(tls, sink),
        };
        match sent {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
            other => other.map(|()| true),
        }
    }

    /// What was agreed: a line of JSON, and then the peer's certificates.
    pub(crate) fn describe(&self) -> Result<Vec<u8>> {
        let tls = self.established()?;
        let certificates = tls.peer_certificates().unwrap_or_default();
        let is_tls13 = tls.protocol_version() == Some(ProtocolVersion::TLSv1_3);
        let suite = tls.negotiated_cipher_suite().and_then(|suite| suite.suite().as_str());
        let mut bytes = serde_json::to_vec(&Agreement {
            alpn_protocol: tls.alpn_protocol().and_then(|name| str::from_utf8(name).ok()),
            server_name: match &*tls {
                Connection::Server(server) => server.server_name(),
                Connection::Client(_) => None,
            },
            version: if is_tls13 { "TLSv1.3" } else { "TLSv1.2" },
            cipher_suite: suite.unwrap_or_default().replace("TLS13_", "TLS_"),
            key_exchange: tls.negotiated_key_exchange_group().and_then(|it| it.name().as_str()),
            resumed: tls.handshake_kind() == Some(HandshakeKind::Resumed),
            certificate_lengths: certificates.iter().map(|der| der.len()).collect(),
        })?;
        bytes.push(b'\n');
        certificates.iter().for_each(|der| bytes.extend_from_slice(der));
        Ok(bytes)
    }

    fn phase(&self) -> Result<RefMut<'_, Phase>> {
        self.phase.try_borrow_mut().map_err(|_| Failure::internal("the handshake is paused"))
    }

    /// Neither version signs again after its handshake, so what follows needs no fiber.
    fn established(&self) -> Result<RefMut<'_, Connection>> {
        RefMut::filter_map(self.phase()?, |phase| match phase {
            Phase::Open(tls) if !tls.is_handshaking() => Some(&mut **tls),
            _ => None,
        })
        .map_err(|_| Failure::internal("the handshake is not complete"))
    }
}

impl Phase {
    fn open(connection: impl Into<Connection>) -> Self {
        let mut connection = connection.into();
        connection.set_buffer_limit(None);
        Self::Open(Box::new(connection))
    }
}

fn answer_hello(
    hello: Accepted,
    identity: Arc<CertifiedKey>,
    settings: &ServerSettings,
) -> std::result::Result<ServerConnection, (rustls::Error, AcceptedAlert)> {
    let can_sign = identity.key.choose_scheme(hello.client_hello().signature_schemes()).is_some();
    hello.into_connection(settings.config_for(identity)).map_err(|(error, alert)| {
        // In TLS 1.2 rustls would blame the cipher suites or the key.
        let no_scheme = PeerIncompatible::NoSignatureSchemesInCommon.into();
        (if can_sign { error } else { no_scheme }, alert)
    })
}

fn send_all(tls: &mut Connection, sink: &mut dyn Write) -> io::Result<()> {
    while tls.wants_write() {
        if tls.write_tls(sink)? == 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
    }
    Ok(())
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Agreement<'a> {
    alpn_protocol: Option<&'a str>,
    server_name: Option<&'a str>,
    version: &'static str,
    cipher_suite: String,
    key_exchange: Option<&'static str>,
    resumed: bool,
    certificate_lengths: Vec<usize>,
}
