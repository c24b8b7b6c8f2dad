//! Every function that is redirected, a family to a file.

mod children;
mod conditions;
mod connections;
mod files;
mod futexes;
mod host_entries;
mod joins;
mod loader;
mod locks;
mod lookups;
mod openssl;
mod polls;
mod reads;
mod retried;
mod semaphores;
mod sleeps;
mod unlocks;
mod writes;

use super::hook::Hook;

pub(super) static FAMILIES: &[&[&Hook]] = &[
    children::HOOKS,
    conditions::HOOKS,
    connections::HOOKS,
    files::HOOKS,
    futexes::HOOKS,
    host_entries::HOOKS,
    joins::HOOKS,
    loader::HOOKS,
    locks::HOOKS,
    lookups::HOOKS,
    openssl::HOOKS,
    polls::HOOKS,
    reads::HOOKS,
    retried::HOOKS,
    semaphores::HOOKS,
    sleeps::HOOKS,
    unlocks::HOOKS,
    writes::HOOKS,
];

/// These have another thread make the plain call, so a shim of one belongs behind the hook, where it
/// may block in any way.
pub(super) static IN_FRONT_OF_SHIMS: &[&[&Hook]] = &[host_entries::HOOKS, lookups::HOOKS];
