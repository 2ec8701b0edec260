//! Chooses the templates of a small set.

use super::coded::{self, MAX_TEMPLATES};
use crate::engine::runtime::memory;
use crate::engine::set::pattern::{Template, entry};

/// A member is compared with so many others.
pub const NEIGHBOURS: usize = 3;
/// Bounds the work on members that come in many small groups.
const MAX_TRIES: usize = 2 * MAX_TEMPLATES;
/// Reading a coded run is slower, so templates have to save one byte in so many.
const LEAST_GAIN: usize = 4;
/// Each has to cover one member in so many.
const TEMPLATE_RARITY: usize = 5;

/// Whether so many members under templates are enough for a run of `len`. Algebra on a mixture of
/// numbers and text is slower than on either.
pub fn is_enough(covered: usize, len: usize) -> bool {
    covered * 5 >= len * 3
}

/// The coded run of these members, unless a plain one is about as short.
pub fn coded_run(texts: &[&[u8]]) -> Option<Vec<u8>> {
    let mut templates = Vec::new();
    let mut loose = texts.to_vec();
    let mut covered = 0;
    let mut saved = 0;
    // Those before this one have no template with their neighbours, or one that does not pay.
    let mut next = 0;
    for _ in 0..MAX_TRIES {
        let Some((at, template)) = first_template(&loose[next..]) else { break };
        let fit = Fit::of(template, &loose);
        match fit.text_len.checked_sub(fit.members * fit.width + template.written_len()) {
            Some(gain @ 1..) if fit.members * TEMPLATE_RARITY >= texts.len() => {
                templates.push((template, fit.width));
                covered += fit.members;
                saved += gain;
                next = 0;
                if covered == texts.len() || templates.len() == MAX_TEMPLATES {
                    break;
                }
                loose.retain(|text| template.width_of(text).is_none());
            }
            _ => next += at + 1,
        }
    }
    let plain_len: usize = texts.iter().map(|text| 1 + text.len()).sum();
    let pays = saved * LEAST_GAIN >= plain_len && is_enough(covered, texts.len());
    if !pays && !texts.iter().any(|text| entry::has_digits(text)) {
        return None;
    }
    let mut run = Vec::with_capacity(coded::HEAD + plain_len - saved);
    coded::head(&templates, templates.len() == 1 && covered == texts.len(), &mut run);
    for text in texts {
        push(&mut run, text);
    }
    // Its length was estimated from above.
    memory::relocate(&mut run);
    Some(run)
}

/// Whether the templates that neighbours share cover enough of a sample.
pub fn templates_cover_enough(sample: &[&[u8]]) -> bool {
    let mut loose = sample.to_vec();
    let mut covered = 0;
    for _ in 0..MAX_TEMPLATES {
        let Some((_, template)) = first_template(&loose) else { break };
        let before = loose.len();
        loose.retain(|text| template.width_of(text).is_none());
        let members = before - loose.len();
        if members * TEMPLATE_RARITY >= sample.len() {
            covered += members;
        }
    }
    is_enough(covered, sample.len())
}

/// The run of a first member, if that ends in hexadecimal digits.
#[inline]
pub fn run_of_one(text: &[u8]) -> Option<Vec<u8>> {
    uniform_run(Template::of_digits(text)?, &[text])
}

/// The run of the first two members, if they have a form in common.
#[inline]
pub fn run_of_two(first: &[u8], second: &[u8]) -> Option<Vec<u8>> {
    uniform_run(Template::of_pair(first, second)?, &[first, second])
}

/// `None` unless it is shorter than the plain run.
#[inline(never)]
fn uniform_run(template: Template<'_>, texts: &[&[u8]]) -> Option<Vec<u8>> {
    let fit = Fit::of(template, texts);
    let len = coded::HEAD + template.written_len() + fit.members * fit.width;
    if len >= fit.members + fit.text_len {
        return None;
    }
    let mut run = Vec::new();
    memory::reserve_snugly(&mut run, len);
    coded::head(&[(template, fit.width)], true, &mut run);
    for text in texts {
        push(&mut run, text);
    }
    Some(run)
}

fn push(run: &mut Vec<u8>, text: &[u8]) {
    coded::with_record(run, text, |run, record| {
        coded::push(run, record.expect("the templates were made to fit these members"));
    });
}

/// The first template that a member shares with one of the next few, and that member's position.
#[inline]
pub fn first_template<'a>(texts: &[&'a [u8]]) -> Option<(usize, Template<'a>)> {
    texts.iter().enumerate().find_map(|(at, first)| {
        let mut neighbours = texts[at + 1..].iter().take(NEIGHBOURS);
        Some((at, neighbours.find_map(|second| Template::of_pair(first, second))?))
    })
}

/// The members that fit a template.
#[derive(Default)]
struct Fit {
    members: usize,
    text_len: usize,
    /// Of the widest payload.
    width: usize,
}

impl Fit {
    fn of(template: Template<'_>, texts: &[&[u8]]) -> Self {
        let mut fit = Self::default();
        for text in texts {
            if let Some(width) = template.width_of(text) {
                fit.members += 1;
                fit.text_len += text.len();
                fit.width = fit.width.max(width);
            }
        }
        fit
    }
}
