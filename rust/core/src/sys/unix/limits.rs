//! How close the process is to the system's limits on mappings. Only Linux says.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::check;

pub(crate) fn page_size() -> usize {
    // SAFETY: sysconf takes no pointer, and every system knows its page size.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// How many more bytes the process may map. `None` if there is no limit, or no way to tell.
pub(crate) fn spare_bytes() -> Option<usize> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    // Each limit, and the column of `statm` that counts towards it.
    let limits = [(libc::RLIMIT_AS, 0), (libc::RLIMIT_DATA, 5)];
    let spare = limits.into_iter().filter_map(|(resource, column)| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the pointer is to a live `rlimit`.
        check(unsafe { libc::getrlimit(resource, &mut limit) }).ok()?;
        // Linux does not hold mappings to a data limit of 0.
        if matches!(limit.rlim_cur, 0 | libc::RLIM_INFINITY) {
            return None;
        }
        let pages = number_in("/proc/self/statm", column)?;
        Some((limit.rlim_cur as usize).saturating_sub(pages * page_size()))
    });
    spare.chain(spare_commit()).min()
}

/// With overcommit turned off, untouched pages count towards a limit for the whole system.
fn spare_commit() -> Option<usize> {
    static IS_STRICT: LazyLock<bool> =
        LazyLock::new(|| number_in("/proc/sys/vm/overcommit_memory", 0) == Some(2));
    let text = IS_STRICT.then(|| fs::read_to_string("/proc/meminfo"))?.ok()?;
    let kib = |name| text.split_once(name)?.1.split_whitespace().next()?.parse::<usize>().ok();
    Some(kib("CommitLimit:")?.saturating_sub(kib("Committed_AS:")?) * 1024)
}

fn number_in(path: &str, column: usize) -> Option<usize> {
    fs::read_to_string(path).ok()?.split_whitespace().nth(column)?.parse().ok()
}

/// Stacks that cost mappings of their own, two each. They may take three quarters of the limit, and
/// leave an eighth of it free, because V8 aborts when it cannot map.
pub(super) struct SeparateStacks {
    count: usize,
    /// How many there may be before the process's mappings are counted again. That is slow, so
    /// this at most doubles each time.
    allowed: usize,
    last_refusal: Option<Instant>,
}

const FIRST_ALLOWANCE: usize = 512;
/// How long a refusal stands before the mappings are counted again.
const REFUSAL_LASTS: Duration = Duration::from_millis(250);

static MAX_MAPPINGS: LazyLock<usize> = LazyLock::new(|| match cfg!(target_vendor = "apple") {
    true => usize::MAX,
    false => number_in("/proc/sys/vm/max_map_count", 0).unwrap_or(65_530),
});

impl SeparateStacks {
    pub(super) fn add(more: usize) -> io::Result<()> {
        let mut stacks = Self::lock();
        let count = stacks.count + more;
        if count > *MAX_MAPPINGS / 8 * 3 || count > stacks.allowed && !stacks.allow(count) {
            return Err(io::Error::other(
                "the process is short of mappings; raise vm.max_map_count",
            ));
        }
        stacks.count = count;
        Ok(())
    }

    pub(super) fn remove(fewer: usize) {
        if fewer > 0 {
            let mut stacks = Self::lock();
            stacks.count -= fewer;
            stacks.allowed = stacks.allowed.min(2 * stacks.count + FIRST_ALLOWANCE);
        }
    }

    fn allow(&mut self, count: usize) -> bool {
        if self.last_refusal.is_some_and(|time| time.elapsed() < REFUSAL_LASTS) {
            return false;
        }
        let lines = |file| BufReader::new(file).split(b'\n').map_while(Result::ok).count();
        let mappings = File::open("/proc/self/maps").map_or(0, lines);
        let room = (*MAX_MAPPINGS / 8 * 7).saturating_sub(mappings) / 2;
        self.allowed = self.count + room.min(count.max(FIRST_ALLOWANCE));
        self.last_refusal = (count > self.allowed).then(Instant::now);
        self.last_refusal.is_none()
    }

    fn lock() -> MutexGuard<'static, Self> {
        static STACKS: Mutex<SeparateStacks> =
            Mutex::new(SeparateStacks { count: 0, allowed: 0, last_refusal: None });
        STACKS.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
