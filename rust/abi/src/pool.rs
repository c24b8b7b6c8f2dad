//! The host's pool, and the engine's size.

use fermata_core::PoolLimits;
use fermata_core::engine::{self, EngineLimits};

use crate::host::host_calls;

host_calls! {
    fn pool_init(host, max_size: u32, init_size: u32, stack_size: u32) {
        let [max_size, init_size, stack_size] = [max_size, init_size, stack_size].map(|n| n as _);
        host.driver.pool.init(PoolLimits { max_size, init_size, stack_size })?;
        Ok(0)
    }

    /// Replies with the active, idle, abandoned and wait-context counts.
    fn pool_stats(host) {
        let stats = host.driver.pool.stats();
        let counts = [stats.active, stats.idle, stats.abandoned, stats.wait_contexts];
        Ok(host.mailbox.reply_integers(counts.map(|count| count as i32)))
    }

    /// 0 leaves a limit as it is. Replies with both.
    fn engine_configure(host, threads: u32, queue_size: u32) {
        let old = engine::limits();
        let or = |new: u32, old| if new == 0 { old } else { new as usize };
        let (threads, queue_size) = (or(threads, old.threads), or(queue_size, old.queue_size));
        engine::configure(EngineLimits { threads, queue_size });
        Ok(host.mailbox.reply_integers([threads as i32, queue_size as i32]))
    }
}
