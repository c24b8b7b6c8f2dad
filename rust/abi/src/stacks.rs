//! Stack allocators. A TypeScript allocator is never called from here: the host supplies blocks
//! when a start asks for one, and collects those that the pool has finished with.

use std::ptr;

use fermata_core::stack::Allocator;

use crate::host::host_calls;

/// The kinds of allocator, as `AllocatorKind` in `ffi/symbols.ts`.
const GUARDED: i32 = 0;
const NATIVE: i32 = 1;
const HOST: i32 = 2;

host_calls! {
    /// Takes two loaded functions, or two zeros for an allocator in TypeScript.
    fn allocator_set(host, alloc: u32, free: u32) {
        let libraries = host.libraries.borrow();
        let allocator = match alloc {
            0 => Allocator::Host,
            _ => Allocator::Native(
                libraries.function(alloc)?.as_alloc(),
                libraries.function(free)?.as_free(),
            ),
        };
        // SAFETY: whoever sets native functions as an allocator vouches for them.
        unsafe { host.driver.pool.set_allocator(allocator) }?;
        Ok(0)
    }

    /// Returns the kind. For a native one, replies with its two functions.
    fn allocator_get(host) {
        Ok(match host.driver.pool.allocator() {
            Allocator::Guarded => GUARDED,
            Allocator::Host => HOST,
            Allocator::Native(alloc, free) => {
                let mut libraries = host.libraries.borrow_mut();
                let functions = [alloc as usize, free as usize].map(|it| libraries.add(it, false));
                host.mailbox.reply_integers(functions);
                NATIVE
            }
        })
    }

    /// Gives the pool a block, which the host keeps until `stack_take_freed` returns its number.
    fn stack_give(host, block: *mut u8, len: u32, size_class: u32, number: u32) {
        let (stacks, address, number) = (host.stacks.clone(), block.addr(), number as i32);
        let free = Box::new(move || {
            stacks.by_address.borrow_mut().remove(&address);
            stacks.freed.borrow_mut().push(number);
        });
        let block = ptr::slice_from_raw_parts_mut(block, len as usize);
        // SAFETY: the host holds the block, and checks that it still has it before each switch.
        unsafe { host.driver.pool.give(block, size_class as usize, free) }?;
        host.stacks.by_address.borrow_mut().insert(address, number);
        Ok(0)
    }

    /// Returns the number of the block that a job with this stack size would get, or 0.
    fn stack_next(host, stack_size: u32) {
        let limit = host.driver.pool.next_stack((stack_size != 0).then_some(stack_size as usize));
        Ok(limit.map_or(0, |limit| host.stacks.number_at(limit)))
    }

    /// Returns the number of the block that a job is on, or 0.
    fn stack_of(host, slot: u32) {
        Ok(host.driver.stack_of(slot).map_or(0, |limit| host.stacks.number_at(limit)))
    }

    /// Frees the idle stacks but keeps the limits, because one of the host's blocks is gone.
    fn stack_drop_idle(host) {
        host.driver.pool.drop_idle();
        Ok(0)
    }

    /// Returns the number of a block that the pool has finished with, or 0.
    fn stack_take_freed(host) {
        Ok(host.stacks.freed.borrow_mut().pop().unwrap_or(0))
    }
}
