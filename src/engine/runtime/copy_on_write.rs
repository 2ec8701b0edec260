//! Copy-on-write ownership of a large value: a set, or the expiry index of its members.
//!
//! The keyspace owns the value through a [`CowBox`]. A reader that outlasts its command, such as a
//! job on a worker thread or a streamed reply, gets a [`SharedRef`] in constant time. The value
//! behind a `SharedRef` never changes: an owner that wants to write while readers exist calls
//! [`CowBox::make_mut`], which first clones the whole value. Readers are therefore correct whatever
//! writers do. The server makes writers wait for jobs only to spare the executor thread that clone.
//!
//! `CowBox` differs from a plain [`Arc`] in three ways:
//!
//! - Until it is shared it is a `Box`, so a write needs no atomic operation.
//! - A value that its owner has dropped or replaced, and that only readers keep alive, is
//!   *detached*. The memory of detached values is counted, since it belongs to no key.
//! - The last reader of a detached value frees it in the background.
//!
//! `CowBox` has no `DerefMut`, so that every possible clone is visible at its call site.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::runtime::disposal::dispose;

/// The number of [`SharedRef`]s in the process.
static SHARED_REFS: AtomicUsize = AtomicUsize::new(0);
/// The total heap size of all detached values, in bytes.
static DETACHED_MEMORY: AtomicUsize = AtomicUsize::new(0);

/// Whether any [`SharedRef`] exists in the process. If none does, no write can cause a copy.
#[inline]
pub fn has_shared_refs() -> bool {
    SHARED_REFS.load(Relaxed) > 0
}

/// The heap bytes of all detached values, which have lost their owner and are kept only by readers.
#[inline]
pub fn detached_memory() -> usize {
    DETACHED_MEMORY.load(Relaxed)
}

/// A value that a [`CowBox`] can hold.
pub trait Shareable: Clone + Send + Sync + 'static {
    /// The bytes of heap memory that the value keeps alive.
    fn heap_size(&self) -> usize;
}

/// The owner's copy-on-write pointer to a value. Unlike cloning an [`Arc`], cloning a `CowBox`
/// copies the value; use [`Self::share`] for a cheap reference.
#[derive(Debug)]
pub struct CowBox<T: Shareable>(CowState<T>);

#[derive(Debug)]
enum CowState<T: Shareable> {
    /// No reader can exist.
    Unique(Box<T>),
    /// The state from a call of [`CowBox::share`] until the next write, even if all readers have
    /// gone meanwhile.
    Shared(OwnerRef<T>),
}

/// The allocation that the owner and the readers have in common.
#[derive(Debug)]
struct SharedValue<T> {
    value: T,
    detached_size: DetachedSize,
}

/// The bytes that one value contributes to [`DETACHED_MEMORY`] until it is dropped. The size is 0
/// while the value has its owner.
#[derive(Debug, Default)]
struct DetachedSize(AtomicUsize);

impl Drop for DetachedSize {
    fn drop(&mut self) {
        DETACHED_MEMORY.fetch_sub(*self.0.get_mut(), Relaxed);
    }
}

/// The owner's reference to a shared value. Dropping it while readers remain marks the value as
/// detached. The option is `None` only after the reference has been moved out to be released.
#[derive(Debug)]
struct OwnerRef<T: Shareable>(Option<Arc<SharedValue<T>>>);

impl<T: Shareable> Drop for OwnerRef<T> {
    fn drop(&mut self) {
        if let Some(shared) = self.0.take().filter(|shared| Arc::strong_count(shared) > 1) {
            let size = shared.value.heap_size();
            DETACHED_MEMORY.fetch_add(size, Relaxed);
            shared.detached_size.0.store(size, Relaxed);
        }
    }
}

/// Unwraps the reference in an [`OwnerRef`] or a [`SharedRef`].
#[inline(always)]
fn present<T>(shared: &Option<Arc<SharedValue<T>>>) -> &Arc<SharedValue<T>> {
    shared.as_ref().expect("it is taken only to be dropped")
}

impl<T: Shareable> CowBox<T> {
    pub fn new(value: T) -> Self {
        Self(CowState::Unique(Box::new(value)))
    }

    /// Returns a read-only reference to the value as it is at present, without copying it.
    ///
    /// `placeholder` makes a cheap value that fills the box while the real one moves into an
    /// [`Arc`].
    pub fn share(&mut self, placeholder: impl FnOnce() -> T) -> SharedRef<T> {
        let shared = match &mut self.0 {
            CowState::Shared(owner) => return SharedRef::of(present(&owner.0)),
            CowState::Unique(value) => {
                let value = std::mem::replace(&mut **value, placeholder());
                Arc::new(SharedValue { value, detached_size: DetachedSize::default() })
            }
        };
        let shared_ref = SharedRef::of(&shared);
        self.0 = CowState::Shared(OwnerRef(Some(shared)));
        shared_ref
    }

    /// Whether a [`SharedRef`] to the value exists, so that [`Self::make_mut`] would copy it.
    #[inline]
    pub fn is_shared(&self) -> bool {
        matches!(&self.0, CowState::Shared(owner) if Arc::strong_count(present(&owner.0)) > 1)
    }

    /// Gives write access to the value, like [`Arc::make_mut`].
    ///
    /// **If the value [is shared](Self::is_shared), this first clones all of it**, on the calling
    /// thread, and leaves the original to its readers. Call it only for a change that has to be
    /// made. Work that can be skipped uses [`Self::get_mut`].
    #[inline(always)]
    pub fn make_mut(&mut self) -> &mut T {
        if let CowState::Shared(_) = self.0 {
            self.unshare();
        }
        match &mut self.0 {
            CowState::Unique(value) => value,
            CowState::Shared(_) => unreachable!("it has been unshared"),
        }
    }

    /// Gives write access to the value unless it is shared, like [`Arc::get_mut`]. Never copies.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        (!self.is_shared()).then(|| self.make_mut())
    }

    /// Takes the value out of the box. Like [`Self::make_mut`], this clones a shared value whole.
    pub fn into_inner(self) -> T {
        match self.0 {
            CowState::Unique(value) => *value,
            CowState::Shared(mut owner) => owner.unwrap_or_clone(),
        }
    }

    /// Returns to unique ownership, by cloning the value if readers remain.
    #[cold]
    fn unshare(&mut self) {
        if let CowState::Shared(owner) = &mut self.0 {
            self.0 = CowState::Unique(Box::new(owner.unwrap_or_clone()));
        }
    }
}

impl<T: Shareable> OwnerRef<T> {
    /// Returns the value itself if no reader remains, and otherwise a clone. In the second case
    /// `self` keeps its reference, so that dropping `self` marks the original as detached.
    fn unwrap_or_clone(&mut self) -> T {
        match Arc::try_unwrap(self.0.take().expect("it is reclaimed once")) {
            Ok(shared) => shared.value,
            Err(shared) => self.0.insert(shared).value.clone(),
        }
    }
}

impl<T: Shareable> Deref for CowBox<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match &self.0 {
            CowState::Unique(value) => value,
            CowState::Shared(owner) => &present(&owner.0).value,
        }
    }
}

impl<T: Shareable> Clone for CowBox<T> {
    fn clone(&self) -> Self {
        Self::new(T::clone(self))
    }
}

/// A read-only reference to a value as it was when it was [shared](CowBox::share).
///
/// The value has the same address as the owner's until the owner writes, so comparing addresses
/// tells whether it has changed. The last reference to a detached value frees it in the background.
/// The option is `None` only during the drop.
#[derive(Debug)]
pub struct SharedRef<T: Shareable>(Option<Arc<SharedValue<T>>>);

/// Identifies a detached value, so that one with several readers is counted only once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DetachedValue {
    address: usize,
    /// The value's heap size in bytes.
    pub size: usize,
}

impl<T: Shareable> SharedRef<T> {
    fn of(shared: &Arc<SharedValue<T>>) -> Self {
        SHARED_REFS.fetch_add(1, Relaxed);
        Self(Some(Arc::clone(shared)))
    }

    /// The value's identity and size if it is detached, or `None` while its owner still has it.
    pub fn detached(&self) -> Option<DetachedValue> {
        let shared = present(&self.0);
        let size = shared.detached_size.0.load(Relaxed);
        (size > 0).then(|| DetachedValue { address: Arc::as_ptr(shared).addr(), size })
    }
}

impl<T: Shareable> Deref for SharedRef<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &present(&self.0).value
    }
}

impl<T: Shareable> Clone for SharedRef<T> {
    fn clone(&self) -> Self {
        Self::of(present(&self.0))
    }
}

impl<T: Shareable> Drop for SharedRef<T> {
    fn drop(&mut self) {
        SHARED_REFS.fetch_sub(1, Relaxed);
        if let Some(detached) = self.0.take().and_then(Arc::into_inner) {
            dispose(detached);
        }
    }
}
