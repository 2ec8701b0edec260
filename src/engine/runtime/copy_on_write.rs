//! Lends a large value to readers that outlast the command, without a copy.
//!
//! A loan never changes. An owner that changes its value while a loan is out first takes a copy,
//! so what is read is always right, and making writers wait only spares the executor that copy.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::runtime::disposal::dispose;

static SHARED_REFS: AtomicUsize = AtomicUsize::new(0);
static ORPHAN_MEMORY: AtomicUsize = AtomicUsize::new(0);

/// Whether any loan is out.
#[inline]
pub fn is_any_out() -> bool {
    SHARED_REFS.load(Relaxed) > 0
}

/// The bytes of all *orphans*: values that their owner has let go of, and only loans keep.
#[inline]
pub fn orphan_memory() -> usize {
    ORPHAN_MEMORY.load(Relaxed)
}

pub trait Asset: Clone + Send + Sync + 'static {
    fn heap_size(&self) -> usize;
}

/// A box that can be lent. A clone is a copy of the value.
#[derive(Debug)]
pub struct CowBox<T: Asset>(Holding<T>);

#[derive(Debug)]
enum Holding<T: Asset> {
    Alone(Box<T>),
    /// From a loan until the next change.
    Lent(Lender<T>),
}

#[derive(Debug)]
struct Shared<T> {
    value: T,
    orphan_size: OrphanSize,
}

/// 0 while the value has its owner.
#[derive(Debug, Default)]
struct OrphanSize(AtomicUsize);

impl Drop for OrphanSize {
    fn drop(&mut self) {
        ORPHAN_MEMORY.fetch_sub(*self.0.get_mut(), Relaxed);
    }
}

/// Like a [`SharedRef`], it is `None` only on its way out.
#[derive(Debug)]
struct Lender<T: Asset>(Option<Arc<Shared<T>>>);

impl<T: Asset> Drop for Lender<T> {
    fn drop(&mut self) {
        if let Some(shared) = self.0.take().filter(|shared| Arc::strong_count(shared) > 1) {
            let size = shared.value.heap_size();
            ORPHAN_MEMORY.fetch_add(size, Relaxed);
            shared.orphan_size.0.store(size, Relaxed);
        }
    }
}

#[inline(always)]
fn present<T>(shared: &Option<Arc<Shared<T>>>) -> &Arc<Shared<T>> {
    shared.as_ref().expect("it is taken only to be dropped")
}

impl<T: Asset> CowBox<T> {
    pub fn new(value: T) -> Self {
        Self(Holding::Alone(Box::new(value)))
    }

    /// `stand_in` holds the value's place while it moves.
    pub fn share(&mut self, stand_in: impl FnOnce() -> T) -> SharedRef<T> {
        let shared = match &mut self.0 {
            Holding::Lent(lender) => return SharedRef::of(present(&lender.0)),
            Holding::Alone(value) => {
                let value = std::mem::replace(&mut **value, stand_in());
                Arc::new(Shared { value, orphan_size: OrphanSize::default() })
            }
        };
        let shared_ref = SharedRef::of(&shared);
        self.0 = Holding::Lent(Lender(Some(shared)));
        shared_ref
    }

    /// Whether a change would take a copy.
    #[inline]
    pub fn is_shared(&self) -> bool {
        matches!(&self.0, Holding::Lent(lender) if Arc::strong_count(present(&lender.0)) > 1)
    }

    /// Gives write access to the value, like [`Arc::make_mut`].
    ///
    /// **If the value [is shared](Self::is_shared), this first clones all of it**, on the calling
    /// thread, and leaves the original to its readers. Call it only for a change that has to be
    /// made. Work that can be skipped uses [`Self::get_mut`].
    #[inline(always)]
    pub fn make_mut(&mut self) -> &mut T {
        if let Holding::Lent(_) = self.0 {
            self.take_back();
        }
        match &mut self.0 {
            Holding::Alone(value) => value,
            Holding::Lent(_) => unreachable!("it has been taken back"),
        }
    }

    /// Gives write access to the value unless it is shared, like [`Arc::get_mut`]. Never copies.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        (!self.is_shared()).then(|| self.make_mut())
    }

    pub fn into_inner(self) -> T {
        match self.0 {
            Holding::Alone(value) => *value,
            Holding::Lent(mut lender) => lender.reclaim(),
        }
    }

    #[cold]
    fn take_back(&mut self) {
        if let Holding::Lent(lender) = &mut self.0 {
            self.0 = Holding::Alone(Box::new(lender.reclaim()));
        }
    }
}

impl<T: Asset> Lender<T> {
    /// The value itself if no loan is out, and else a copy.
    fn reclaim(&mut self) -> T {
        match Arc::try_unwrap(self.0.take().expect("it is reclaimed once")) {
            Ok(shared) => shared.value,
            Err(shared) => self.0.insert(shared).value.clone(),
        }
    }
}

impl<T: Asset> Deref for CowBox<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match &self.0 {
            Holding::Alone(value) => value,
            Holding::Lent(lender) => &present(&lender.0).value,
        }
    }
}

impl<T: Asset> Clone for CowBox<T> {
    fn clone(&self) -> Self {
        Self::new(T::clone(self))
    }
}

/// A value as it was when it was lent. It has the address of the owner's for as long as that stays
/// the same. The last loan of an orphan frees it in the background.
#[derive(Debug)]
pub struct SharedRef<T: Asset>(Option<Arc<Shared<T>>>);

/// A value that only loans keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Orphan {
    address: usize,
    pub size: usize,
}

impl<T: Asset> SharedRef<T> {
    fn of(shared: &Arc<Shared<T>>) -> Self {
        SHARED_REFS.fetch_add(1, Relaxed);
        Self(Some(Arc::clone(shared)))
    }

    pub fn orphan(&self) -> Option<Orphan> {
        let shared = present(&self.0);
        let size = shared.orphan_size.0.load(Relaxed);
        (size > 0).then(|| Orphan { address: Arc::as_ptr(shared).addr(), size })
    }
}

impl<T: Asset> Deref for SharedRef<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &present(&self.0).value
    }
}

impl<T: Asset> Clone for SharedRef<T> {
    fn clone(&self) -> Self {
        Self::of(present(&self.0))
    }
}

impl<T: Asset> Drop for SharedRef<T> {
    fn drop(&mut self) {
        SHARED_REFS.fetch_sub(1, Relaxed);
        if let Some(orphan) = self.0.take().and_then(Arc::into_inner) {
            dispose(orphan);
        }
    }
}
