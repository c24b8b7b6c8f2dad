//! Every function that is redirected, a family to a file.

mod conditions;
mod connections;
mod futexes;
mod joins;
mod locks;
mod lookups;
mod polls;
mod reads;
mod retried;
mod semaphores;
mod sleeps;
mod unlocks;
mod writes;

use super::hook::Hook;

pub(super) static FAMILIES: &[&[&Hook]] = &[
    conditions::HOOKS,
    connections::HOOKS,
    futexes::HOOKS,
    joins::HOOKS,
    locks::HOOKS,
    lookups::HOOKS,
    polls::HOOKS,
    reads::HOOKS,
    retried::HOOKS,
    semaphores::HOOKS,
    sleeps::HOOKS,
    unlocks::HOOKS,
    writes::HOOKS,
];
