//! A prefilter that tells from a few bytes of a member which of up to 16 forms it may have.
//!
//! A *form* is fixed text around a number, as in `user:N`. A large set with many forms would
//! otherwise try each of them on every lookup. The prefilter probes a few offsets at which the
//! forms' fixed text differs. Each probe maps the member's byte to a bit mask of the forms that
//! allow it, and the masks are ANDed. There are false positives, but no false negatives.

use std::num::NonZero;

use super::Form;

/// The most forms that a prefilter can tell apart: one for each bit of its masks.
pub const MAX_FORMS: usize = u16::BITS as usize;
const MAX_PROBES: usize = 8;
/// A byte's *class* is its value modulo this number. All digits have different classes, and so do
/// all letters of one case.
const CLASSES: usize = 32;

/// The prefilter for one list of forms.
#[derive(Clone, Debug, Default)]
pub struct FormPrefilter {
    /// The mask with a bit set for each form.
    all: u16,
    probes: Vec<Probe>,
}

/// A test of the byte at one offset of a member.
#[derive(Clone, Debug)]
struct Probe {
    offset: ProbeOffset,
    /// For each class of byte, the mask of the forms that allow it at this offset.
    allowed: [u16; CLASSES],
}

/// The offset of a byte, counted from 0 at the start or at the end of a member.
#[derive(Clone, Copy, Debug)]
enum ProbeOffset {
    FromStart(usize),
    FromEnd(usize),
}

impl ProbeOffset {
    /// The class of the byte at this offset, or `None` if the text is too short. `front` and `back`
    /// are either both the whole member, or the prefix and the suffix of a form.
    #[inline(always)]
    fn class_in(self, front: &[u8], back: &[u8]) -> Option<usize> {
        let byte = match self {
            Self::FromStart(distance) => front.get(distance),
            Self::FromEnd(distance) => back.iter().nth_back(distance),
        };
        byte.map(|&byte| usize::from(byte) % CLASSES)
    }

    /// Whether both forms have fixed text at this offset, and its classes differ.
    fn tells_apart(self, first: Form<'_>, second: Form<'_>) -> bool {
        let class = |form: Form<'_>| self.class_in(form.prefix, form.suffix);
        class(first).zip(class(second)).is_some_and(|(first, second)| first != second)
    }
}

impl FormPrefilter {
    /// Chooses offsets that tell each pair of `forms` apart, as far as their fixed text and
    /// [`MAX_PROBES`] allow. There must be at most [`MAX_FORMS`] forms.
    pub fn of(forms: &[Form<'_>]) -> Self {
        let mut probes: Vec<Probe> = Vec::new();
        for (index, &first) in forms.iter().enumerate() {
            for &second in &forms[..index] {
                let is_telling = |offset: &ProbeOffset| offset.tells_apart(first, second);
                if probes.len() == MAX_PROBES || probes.iter().any(|it| is_telling(&it.offset)) {
                    continue;
                }
                let in_prefix = (0..first.prefix.len()).map(ProbeOffset::FromStart);
                let mut offsets =
                    in_prefix.chain((0..first.suffix.len()).map(ProbeOffset::FromEnd));
                probes.extend(offsets.find(is_telling).map(|offset| Probe::of(offset, forms)));
            }
        }
        Self { all: ((1u32 << forms.len()) - 1) as u16, probes }
    }

    /// The forms that `text` may have, as indexes into the list given to [`Self::of`].
    #[inline(always)]
    pub fn candidates(&self, text: &[u8]) -> FormCandidates {
        let mut left = self.all;
        for probe in &self.probes {
            // Any class will do for a text that is too short: it cannot have a form with fixed text
            // at this offset, and all other forms allow every class.
            left &= probe.allowed[probe.offset.class_in(text, text).unwrap_or(0)];
        }
        FormCandidates(left)
    }

    pub fn heap_size(&self) -> usize {
        crate::engine::runtime::memory::heap_size(&self.probes)
    }
}

impl Probe {
    fn of(offset: ProbeOffset, forms: &[Form<'_>]) -> Self {
        let mut allowed = [0; CLASSES];
        for (index, form) in forms.iter().enumerate() {
            let fixed = offset.class_in(form.prefix, form.suffix);
            for (class, allowed) in allowed.iter_mut().enumerate() {
                *allowed |= u16::from(fixed.is_none_or(|fixed| fixed == class)) << index;
            }
        }
        Self { offset, allowed }
    }
}

/// An iterator over the indexes of the forms that a member may have, in ascending order.
pub struct FormCandidates(u16);

impl Iterator for FormCandidates {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let index = NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(index as usize)
    }
}
