//! Tells from a few bytes of a member which of up to 16 forms it may have.

use std::num::NonZero;

use super::Form;

pub const MAX_FORMS: usize = u16::BITS as usize;
const MAX_PROBES: usize = 8;
/// Bytes are told apart by their remainder, in which all digits differ, and all letters of one case.
const CLASSES: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Sieve {
    /// A bit for each form.
    all: u16,
    probes: Vec<Probe>,
}

/// For each class of byte at one spot, the forms that allow it there.
#[derive(Clone, Debug)]
struct Probe {
    spot: Spot,
    allowed: [u16; CLASSES],
}

#[derive(Clone, Copy, Debug)]
enum Spot {
    FromStart(usize),
    FromEnd(usize),
}

impl Spot {
    /// In a member, or in the prefix and the suffix of a form.
    #[inline(always)]
    fn class_in(self, front: &[u8], back: &[u8]) -> Option<usize> {
        let byte = match self {
            Self::FromStart(distance) => front.get(distance),
            Self::FromEnd(distance) => back.iter().nth_back(distance),
        };
        byte.map(|&byte| usize::from(byte) % CLASSES)
    }

    fn tells_apart(self, first: Form<'_>, second: Form<'_>) -> bool {
        let class = |form: Form<'_>| self.class_in(form.prefix, form.suffix);
        class(first).zip(class(second)).is_some_and(|(first, second)| first != second)
    }
}

impl Sieve {
    /// Probes enough spots to tell each two `forms` apart, where their fixed text allows.
    pub fn of(forms: &[Form<'_>]) -> Self {
        let mut probes: Vec<Probe> = Vec::new();
        for (index, &first) in forms.iter().enumerate() {
            for &second in &forms[..index] {
                let is_telling = |spot: &Spot| spot.tells_apart(first, second);
                if probes.len() == MAX_PROBES || probes.iter().any(|it| is_telling(&it.spot)) {
                    continue;
                }
                let in_prefix = (0..first.prefix.len()).map(Spot::FromStart);
                let mut spots = in_prefix.chain((0..first.suffix.len()).map(Spot::FromEnd));
                probes.extend(spots.find(is_telling).map(|spot| Probe::of(spot, forms)));
            }
        }
        Self { all: ((1u32 << forms.len()) - 1) as u16, probes }
    }

    #[inline(always)]
    pub fn candidates(&self, text: &[u8]) -> Candidates {
        let mut left = self.all;
        for probe in &self.probes {
            left &= probe.allowed[probe.spot.class_in(text, text).unwrap_or(0)];
        }
        Candidates(left)
    }

    pub fn heap_size(&self) -> usize {
        crate::engine::runtime::memory::heap_size(&self.probes)
    }
}

impl Probe {
    fn of(spot: Spot, forms: &[Form<'_>]) -> Self {
        let mut allowed = [0; CLASSES];
        for (index, form) in forms.iter().enumerate() {
            let fixed = spot.class_in(form.prefix, form.suffix);
            for (class, allowed) in allowed.iter_mut().enumerate() {
                *allowed |= u16::from(fixed.is_none_or(|fixed| fixed == class)) << index;
            }
        }
        Self { spot, allowed }
    }
}

/// The indexes of the forms that a member may have, in ascending order.
pub struct Candidates(u16);

impl Iterator for Candidates {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let index = NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(index as usize)
    }
}
