//! One thread's way to the key: a session of its token, opened again whenever it is lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::slot::{Limit, Slot, TokenInfo};

use super::Options;
use super::fault::{Fault, Result};
use super::login::log_in;
use super::module::{Lease, Module, Stage};
use crate::failure;

const NAMES_SHOWN: usize = 8;

pub(super) struct SessionWorker {
    options: Arc<Options>,
    found: Option<Found>,
    /// Whether any of the key's session workers has ever found it.
    was_found: Arc<AtomicBool>,
}

/// The key, in a session that is logged in.
pub(super) struct Found {
    pub(super) module: &'static Module,
    pub(super) slot: Slot,
    pub(super) session: Lease,
    pub(super) key: ObjectHandle,
    /// The token's own limit.
    pub(super) max_sessions: usize,
}

impl Found {
    pub(super) fn attribute(&self, kind: AttributeType) -> Result<Option<Attribute>> {
        Ok(self.session.get_attributes(self.key, &[kind])?.pop())
    }
}

impl SessionWorker {
    pub(super) fn new(options: Arc<Options>, was_found: Arc<AtomicBool>) -> Self {
        Self { options, found: None, was_found }
    }

    /// After a loss, tries again in a new session, and then once more in a restarted module.
    pub(super) fn with_key<T>(&mut self, work: impl Fn(&Found) -> Result<T>) -> failure::Result<T> {
        let module = match &self.found {
            Some(found) => found.module,
            None => Module::load(&self.options.module).map_err(|fault| fault.failure)?,
        };
        let is_loss = |outcome: &Result<T>| outcome.as_ref().is_err_and(|fault| fault.is_loss);
        let mut outcome = self.attempt(module, &work);
        if is_loss(&outcome) {
            let tried = Instant::now();
            outcome = self.attempt(module, &work);
            // A mistaken URI must not cost other keys their sessions.
            let may_restart = self.was_found.load(Relaxed) || !module.is_in_use();
            if is_loss(&outcome) && may_restart && module.restart(tried) {
                outcome = self.attempt(module, &work);
            }
        }
        outcome.map_err(|fault| fault.failure)
    }

    pub(super) fn leave(&mut self) {
        if let Some(found) = self.found.take() {
            let _inside = found.module.enter();
            found.session.close();
        }
    }

    fn attempt<T>(
        &mut self,
        module: &'static Module,
        work: impl Fn(&Found) -> Result<T>,
    ) -> Result<T> {
        let _inside = module.enter();
        let found = match self.found.take().filter(|found| found.session.is_valid()) {
            Some(found) => found,
            None => open(module, &self.options)?,
        };
        self.was_found.store(true, Relaxed);
        let outcome = work(&found);
        match &outcome {
            Err(fault) if fault.is_loss => found.session.close(),
            _ => self.found = Some(found),
        }
        outcome
    }
}

fn open(module: &'static Module, options: &Options) -> Result<Found> {
    module.initialize()?;
    let (slot, token) = find_token(module, options)?;
    let session = module.open_session(slot)?;
    let logged_in = log_in(&session, &token, options.pin.as_deref());
    let max_sessions = match token.max_session_count() {
        Limit::Max(count) => usize::try_from(count).unwrap_or(usize::MAX),
        _ => usize::MAX,
    };
    let key = logged_in.and_then(|()| find_key(&session, &token, options));
    match module.reach(Stage::LoggedIn).and(key) {
        Ok(key) => Ok(Found { module, slot, session, key, max_sessions }),
        Err(fault) => {
            session.close();
            Err(fault)
        }
    }
}

/// There must be just one, or the PIN would be tried on tokens that it is not for.
fn find_token(module: &Module, options: &Options) -> Result<(Slot, TokenInfo)> {
    let (api, mut matches, mut others) = (|| module.api(), Vec::new(), Vec::new());
    let library = api().get_library_info()?;
    for slot in api().get_slots_with_token()? {
        match api().get_slot_info(slot).and_then(|it| Ok((it, api().get_token_info(slot)?))) {
            Ok((_, token)) if !token.token_initialized() => {}
            Ok((place, token)) if options.matches(&library, slot, &place, &token) => {
                matches.push((slot, token));
            }
            Ok((_, token)) => others.push(format!("token={}", token.label())),
            // One reader's bad card must not hide the token in another.
            Err(_) => others.push(format!("an unreadable token in slot {}", slot.id())),
        }
    }
    if matches.len() > 1 {
        let name = |(_, it): &(_, TokenInfo)| {
            format!("token={};serial={}", it.label(), it.serial_number())
        };
        return Err(ambiguous("tokens", matches.iter().map(name).collect()));
    }
    matches.pop().ok_or_else(|| {
        let message = format!("no token matches; the module has {}", list(others));
        Fault { is_loss: true, ..Fault::lasting("KEY_NOT_FOUND", message) }
    })
}

fn find_key(session: &Lease, token: &TokenInfo, options: &Options) -> Result<ObjectHandle> {
    let names = |keys: Vec<_>| keys.into_iter().map(|key| name_of(session, key)).collect();
    let matches = session.find_objects(&options.key_template())?;
    match matches[..] {
        [key] => Ok(key),
        [] => {
            let all = session.find_objects(&[Attribute::Class(ObjectClass::PRIVATE_KEY)])?;
            let (label, all) = (token.label(), list(names(all)));
            let message = format!("no private key matches; token \"{label}\" has {all}");
            Err(Fault::lasting("KEY_NOT_FOUND", message))
        }
        _ => Err(ambiguous("private keys", names(matches))),
    }
}

/// As a URI would name it.
fn name_of(session: &Lease, key: ObjectHandle) -> String {
    let attributes = session.get_attributes(key, &[AttributeType::Label, AttributeType::Id]);
    let parts = attributes.into_iter().flatten().filter_map(|attribute| match attribute {
        Attribute::Label(label) => Some(format!("object={}", String::from_utf8_lossy(&label))),
        Attribute::Id(id) if !id.is_empty() => {
            Some(id.iter().fold("id=".into(), |text, byte| format!("{text}%{byte:02x}")))
        }
        _ => None,
    });
    parts.collect::<Vec<_>>().join(";")
}

fn ambiguous(things: &str, names: Vec<String>) -> Fault {
    let message = format!("{} {things} match; name one of {}", names.len(), list(names));
    Fault::lasting("KEY_AMBIGUOUS", message)
}

fn list(mut names: Vec<String>) -> String {
    names.sort();
    match names.len() {
        0 => "none".into(),
        1..=NAMES_SHOWN => names.join(", "),
        count => format!("{} and {} more", names[..NAMES_SHOWN].join(", "), count - NAMES_SHOWN),
    }
}
