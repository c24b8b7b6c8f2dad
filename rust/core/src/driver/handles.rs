//! Generation-tagged handles, small enough to be V8's unboxed integers.

const INDEX_BITS: u32 = 24;
const INDEX_MASK: u32 = (1 << INDEX_BITS) - 1;
/// Generations run from 1, so that no handle is 0, and leave the sign bit clear.
const LAST_GENERATION: u32 = (1 << (31 - INDEX_BITS)) - 1;

pub(super) struct Handles<T> {
    /// Each entry's current handle, and its value.
    slots: Vec<(u32, Option<T>)>,
    vacant: Vec<u32>,
}

impl<T> Default for Handles<T> {
    fn default() -> Self {
        Self { slots: Vec::new(), vacant: Vec::new() }
    }
}

impl<T> Handles<T> {
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.slots.len() > INDEX_MASK as usize && self.vacant.is_empty()
    }

    pub(super) fn insert(&mut self, value: T) -> u32 {
        assert!(!self.is_full());
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push((0, None));
            self.slots.len() as u32 - 1
        });
        let slot = &mut self.slots[index as usize];
        let generation = (slot.0 >> INDEX_BITS) % LAST_GENERATION + 1;
        *slot = (generation << INDEX_BITS | index, Some(value));
        slot.0
    }

    #[inline(always)]
    pub(super) fn get(&self, handle: u32) -> Option<&T> {
        self.slots.get((handle & INDEX_MASK) as usize).filter(|slot| slot.0 == handle)?.1.as_ref()
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, handle: u32) -> Option<&mut T> {
        let slot = self.slots.get_mut((handle & INDEX_MASK) as usize);
        slot.filter(|slot| slot.0 == handle)?.1.as_mut()
    }

    #[inline]
    pub(super) fn remove(&mut self, handle: u32) -> Option<T> {
        self.get(handle)?;
        self.vacant.push(handle & INDEX_MASK);
        self.slots[(handle & INDEX_MASK) as usize].1.take()
    }

    pub(super) fn handles(&self) -> impl Iterator<Item = u32> {
        self.slots.iter().filter(|slot| slot.1.is_some()).map(|slot| slot.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stale_handle_does_not_reach_its_slots_next_value() {
        let mut handles = Handles::default();
        let stale = handles.insert("first");
        assert_eq!(handles.remove(stale), Some("first"));
        let fresh = handles.insert("second");
        assert_eq!((handles.get(stale), handles.get(fresh)), (None, Some(&"second")));
        assert_eq!(handles.remove(stale), None);
    }

    #[test]
    fn handles_stay_positive_as_generations_wrap() {
        let mut handles = Handles::default();
        for _ in 0..1000 {
            let handle = handles.insert(());
            assert!(handle as i32 > 0);
            handles.remove(handle);
        }
    }
}
