//! Every function that is redirected, a family to a file.

mod conditions;
mod connections;
mod locks;
mod lookups;
mod polls;
mod reads;
mod retried;
mod sleeps;
mod writes;

use super::hook::Hook;

pub(super) static FAMILIES: [&[&Hook]; 9] = [
    conditions::HOOKS,
    connections::HOOKS,
    locks::HOOKS,
    lookups::HOOKS,
    polls::HOOKS,
    reads::HOOKS,
    retried::HOOKS,
    sleeps::HOOKS,
    writes::HOOKS,
];
