//! The host's pool, and the engine's size.

use fermata_core::PoolLimits;
use fermata_core::engine::{self, EngineLimits};

use crate::host_calls;

host_calls! {
    fn fermata_pool_init(host, max_size: u32, init_size: u32, stack_size: u32) {
        let [max_size, init_size, stack_size] = [max_size, init_size, stack_size].map(|n| n as _);
        host.pool.init(PoolLimits { max_size, init_size, stack_size })?;
        Ok(0)
    }

    /// Takes a place for a generator. Returns 0 if the pool is full.
    fn fermata_pool_reserve(host) {
        Ok(host.pool.reserve().into())
    }

    fn fermata_pool_release(host) {
        host.pool.release();
        Ok(0)
    }

    /// Replies with the active, idle, abandoned and wait-context counts.
    fn fermata_pool_stats(host) {
        let stats = host.pool.stats();
        let counts = [stats.active, stats.idle, stats.abandoned, stats.wait_contexts];
        Ok(host.mailbox.reply_integers(counts.map(|count| count as i32)))
    }

    /// 0 leaves a limit as it is. Replies with both.
    fn fermata_engine_configure(host, threads: u32, queue_size: u32) {
        let old = engine::limits();
        let or = |new: u32, old| if new == 0 { old } else { new as usize };
        let (threads, queue_size) = (or(threads, old.threads), or(queue_size, old.queue_size));
        engine::configure(EngineLimits { threads, queue_size });
        Ok(host.mailbox.reply_integers([threads as i32, queue_size as i32]))
    }
}
