//! A module's C functions, made safe. Every call of a module is in this file.
//!
//! `cryptoki`'s own wrappers reject a token whose clock they cannot parse, and cannot log in
//! between `C_SignInit` and `C_Sign`. They also keep their function list private, and a proxy
//! module gives each caller of `C_GetFunctionList` a separate instance. So only its types are used.

use std::ffi::CStr;
use std::path::Path;
use std::ptr::null_mut;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use cryptoki::error::{Rv, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki_sys::*;
use fermata_internal::internal;

use super::fault::{Fault, Result};
use super::lock;

/// The most bytes or items that a module may ask Fermata to allocate.
const MAX_LENGTH: CK_ULONG = 1 << 20;

pub(super) type Slot = CK_SLOT_ID;
pub(super) type Object = CK_OBJECT_HANDLE;

/// A library that is loaded, and has not been called.
pub(super) struct Library {
    library: Pkcs11,
    get_functions: unsafe extern "C" fn(*mut *mut CK_FUNCTION_LIST) -> CK_RV,
}

pub(super) struct Api {
    _library: Pkcs11,
    functions: CK_FUNCTION_LIST,
    /// True only while the module is known to have been initialised with locking.
    can_lock: AtomicBool,
    one_at_a_time: Mutex<()>,
}

/// A token session. Dropping it calls nothing.
pub(super) struct Session {
    api: &'static Api,
    pub(super) handle: CK_SESSION_HANDLE,
}

/// Calls a function. Each pointer must be null where the standard allows that, or else valid
/// throughout the call for the length that goes with it.
macro_rules! call {
    ($api:expr, $name:ident($($argument:expr),*)) => {{
        let api: &Api = $api;
        let _turn = (!api.can_lock.load(SeqCst)).then(|| lock(&api.one_at_a_time));
        (internal().halt_if_exit_went_on)();
        let answer = match api.functions.$name {
            // SAFETY: the module stays loaded, and each use in this file follows the rule above.
            Some(function) => unsafe { function($($argument),*) },
            None => CKR_FUNCTION_NOT_SUPPORTED,
        };
        check(stringify!($name), answer)
    }};
}

impl Library {
    pub(super) fn load(name: &str) -> Result<Self> {
        // A name with no folder is for the system's loader to find.
        let resolved = std::fs::canonicalize(name).ok().filter(|_| name.contains(['/', '\\']));
        // SAFETY: the user has named this library as a module, and so vouches for it.
        let library = unsafe { Pkcs11::new(resolved.as_deref().unwrap_or(Path::new(name))) };
        let library = library.map_err(|why| {
            Fault::lasting("LIBRARY_NOT_FOUND", format!("cannot load the module {name} ({why})"))
        })?;
        let Ok(get_functions) = library.C_GetFunctionList else {
            let why = "is not a PKCS #11 module, since it has no C_GetFunctionList";
            return Err(Fault::lasting("SYMBOL_NOT_FOUND", format!("{name} {why}")));
        };
        Ok(Self { library, get_functions })
    }

    /// Identifies the library, whichever name it was loaded by.
    pub(super) fn identity(&self) -> usize {
        self.get_functions as usize
    }

    pub(super) fn into_api(self) -> Result<Api> {
        let mut list = null_mut();
        // SAFETY: it writes one pointer.
        check("C_GetFunctionList", unsafe { (self.get_functions)(&mut list) })?;
        // SAFETY: the pointer is null or to a function list, whose first fields are the same in
        // every version.
        let functions = unsafe { list.as_ref() }.copied();
        let functions = functions
            .ok_or_else(|| Fault::lasting("TOKEN_FAILED", "the module has no functions"))?;
        let (can_lock, one_at_a_time) = Default::default();
        Ok(Api { _library: self.library, functions, can_lock, one_at_a_time })
    }
}

impl Api {
    /// Initialises the module, with locking if it can lock. The module may keep a pointer to
    /// `text`.
    pub(super) fn initialize(&self, text: Option<&'static CStr>) -> Result<()> {
        let mut arguments = CK_C_INITIALIZE_ARGS {
            flags: CKF_OS_LOCKING_OK,
            pReserved: text.map_or(null_mut(), |it| it.as_ptr().cast_mut().cast()),
            ..Default::default()
        };
        let outcome = call!(self, C_Initialize((&raw mut arguments).cast()));
        if !outcome.as_ref().is_err_and(|it| it.answer == Some(RvError::CantLock)) {
            return outcome.map(|()| self.can_lock.store(true, SeqCst));
        }
        self.can_lock.store(false, SeqCst);
        arguments.flags = 0;
        let arguments = if text.is_some() { &raw mut arguments } else { null_mut() };
        call!(self, C_Initialize(arguments.cast()))
    }

    pub(super) fn finalize(&self) -> Result<()> {
        call!(self, C_Finalize(null_mut())).map(|()| self.can_lock.store(false, SeqCst))
    }

    pub(super) fn library_info(&self) -> Result<CK_INFO> {
        let mut info = CK_INFO::default();
        call!(self, C_GetInfo(&mut info)).map(|()| info)
    }

    pub(super) fn slots_with_token(&self) -> Result<Vec<Slot>> {
        read_list(|items, count| call!(self, C_GetSlotList(CK_TRUE, items, count)))
    }

    pub(super) fn slot_info(&self, slot: Slot) -> Result<CK_SLOT_INFO> {
        let mut info = CK_SLOT_INFO::default();
        call!(self, C_GetSlotInfo(slot, &mut info)).map(|()| info)
    }

    pub(super) fn token_info(&self, slot: Slot) -> Result<CK_TOKEN_INFO> {
        let mut info = CK_TOKEN_INFO::default();
        call!(self, C_GetTokenInfo(slot, &mut info)).map(|()| info)
    }

    pub(super) fn mechanisms(&self, slot: Slot) -> Result<Vec<CK_MECHANISM_TYPE>> {
        read_list(|items, count| call!(self, C_GetMechanismList(slot, items, count)))
    }

    pub(super) fn open_session(&'static self, slot: Slot) -> Result<Session> {
        let mut handle = 0;
        call!(self, C_OpenSession(slot, CKF_SERIAL_SESSION, null_mut(), None, &mut handle))?;
        Ok(Session { api: self, handle })
    }
}

impl Session {
    pub(super) fn close(&self) -> Result<()> {
        call!(self.api, C_CloseSession(self.handle))
    }

    pub(super) fn is_logged_in(&self) -> Result<bool> {
        let mut info = CK_SESSION_INFO::default();
        call!(self.api, C_GetSessionInfo(self.handle, &mut info))?;
        Ok(matches!({ info.state }, CKS_RO_USER_FUNCTIONS | CKS_RW_USER_FUNCTIONS))
    }

    /// With no PIN, the token asks for it on its own keypad.
    pub(super) fn log_in(&self, user: CK_USER_TYPE, pin: Option<&[u8]>) -> Result<()> {
        let (pin, length) = pin.map_or((null_mut(), 0), input);
        call!(self.api, C_Login(self.handle, user, pin, length))
    }

    /// The objects of a class that have all these attributes.
    pub(super) fn find(
        &self,
        class: CK_OBJECT_CLASS,
        attributes: &[(CK_ATTRIBUTE_TYPE, &[u8])],
    ) -> Result<Vec<Object>> {
        let class = class.to_ne_bytes();
        let mut template = Vec::new();
        for &(type_, value) in [(CKA_CLASS, &class[..])].iter().chain(attributes) {
            let (value, length) = input(value);
            template.push(CK_ATTRIBUTE { type_, pValue: value.cast(), ulValueLen: length });
        }
        let count = template.len() as CK_ULONG;
        call!(self.api, C_FindObjectsInit(self.handle, template.as_mut_ptr(), count))?;
        let objects = self.read_objects();
        let ended = call!(self.api, C_FindObjectsFinal(self.handle));
        objects.and_then(|objects| ended.map(|()| objects))
    }

    fn read_objects(&self) -> Result<Vec<Object>> {
        const BATCH: CK_ULONG = 16;
        let (mut objects, mut batch, mut count) = (Vec::new(), [0; BATCH as usize], BATCH);
        while count == BATCH {
            call!(self.api, C_FindObjects(self.handle, batch.as_mut_ptr(), BATCH, &mut count))?;
            objects.extend(batch.iter().take(count as usize));
        }
        Ok(objects)
    }

    /// `None` if the object lacks it, or keeps it secret.
    pub(super) fn attribute(
        &self,
        object: Object,
        type_: CK_ATTRIBUTE_TYPE,
    ) -> Result<Option<Vec<u8>>> {
        let value = read_list(|bytes: *mut u8, length| {
            let mut it = CK_ATTRIBUTE { type_, pValue: bytes.cast(), ulValueLen: *length };
            call!(self.api, C_GetAttributeValue(self.handle, object, &mut it, 1))?;
            *length = it.ulValueLen;
            let is_missing = *length == CK_UNAVAILABLE_INFORMATION;
            check("C_GetAttributeValue", if is_missing { CKR_ATTRIBUTE_SENSITIVE } else { CKR_OK })
        });
        match value.as_ref().err().and_then(|it| it.answer) {
            Some(RvError::AttributeTypeInvalid | RvError::AttributeSensitive) => Ok(None),
            _ => value.map(Some),
        }
    }

    pub(super) fn start_signing(&self, mechanism: &Mechanism, key: Object) -> Result<()> {
        let mut mechanism = CK_MECHANISM::from(mechanism);
        call!(self.api, C_SignInit(self.handle, &mut mechanism, key))
    }

    pub(super) fn sign(&self, data: &[u8]) -> Result<Vec<u8>> {
        let (data, size) = input(data);
        read_list(|bytes, length| call!(self.api, C_Sign(self.handle, data, size, bytes, length)))
    }
}

fn check(function: &str, answer: CK_RV) -> Result<()> {
    match Rv::from(answer) {
        Rv::Ok => Ok(()),
        Rv::Error(answer) => Err(Fault::answered(function, answer)),
    }
}

/// Bytes that the module only reads, though its signatures have no `const`.
fn input(bytes: &[u8]) -> (*mut u8, CK_ULONG) {
    (bytes.as_ptr().cast_mut(), bytes.len() as CK_ULONG)
}

/// Calls `read` with null to get the length, and then with a buffer of that length.
fn read_list<T: Clone + Default>(
    read: impl Fn(*mut T, &mut CK_ULONG) -> Result<()>,
) -> Result<Vec<T>> {
    let mut length = 0;
    read(null_mut(), &mut length)?;
    loop {
        if length > MAX_LENGTH {
            return Err(Fault::lasting(
                "TOKEN_FAILED",
                format!("the token gave a length of {length}"),
            ));
        }
        let mut items = vec![T::default(); length as usize];
        match read(items.as_mut_ptr(), &mut length) {
            // The list has grown since the first call.
            Err(it)
                if it.answer == Some(RvError::BufferTooSmall) && length as usize > items.len() => {}
            outcome => {
                items.truncate(length as usize);
                return outcome.map(|()| items);
            }
        }
    }
}
