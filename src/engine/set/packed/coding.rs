//! Chooses the templates of a packed (small) set, and builds its [`coded`] run (the set's buffer).
//!
//! A template is text that members have in common, such as `user:N`. The search is greedy: it takes
//! a template that two nearby members share, keeps it if it covers enough members and saves bytes,
//! and goes on with the members that are left. Those that no template covers are *literals*.

use super::coded::{self, MAX_TEMPLATES};
use crate::engine::runtime::memory;
use crate::engine::set::pattern::{Template, entry};

/// The number of following members with which each member is compared to find a template.
pub const NEIGHBOURS: usize = 3;
/// The most candidate templates that are tried. It bounds the work on members that come in many
/// small groups.
const MAX_TRIES: usize = 2 * MAX_TEMPLATES;
/// A coded run is slower to read, so its templates must save at least one byte in this many.
const MIN_GAIN: usize = 4;
/// Each template must cover at least one member in this many.
const TEMPLATE_RARITY: usize = 5;

/// Whether templates that cover `covered` of `len` members cover enough: three fifths. Set algebra
/// on a mixture of numbers and text is slower than on either alone.
pub fn is_enough(covered: usize, len: usize) -> bool {
    covered * 5 >= len * 3
}

/// Builds the coded run of `texts`. Returns `None` if templates gain too little, and no member has
/// hexadecimal digits to pack.
pub fn coded_run(texts: &[&[u8]]) -> Option<Vec<u8>> {
    let mut templates = Vec::new();
    let mut literals = texts.to_vec();
    let mut covered = 0;
    let mut saved = 0;
    // The literals before this index share no template with their neighbours, or only one that was
    // rejected.
    let mut next = 0;
    for _ in 0..MAX_TRIES {
        let Some((at, template)) = first_template(&literals[next..]) else { break };
        let coverage = TemplateCoverage::of(template, &literals);
        match coverage
            .text_len
            .checked_sub(coverage.members * coverage.width + template.written_len())
        {
            Some(gain @ 1..) if coverage.members * TEMPLATE_RARITY >= texts.len() => {
                templates.push((template, coverage.width));
                covered += coverage.members;
                saved += gain;
                next = 0;
                if covered == texts.len() || templates.len() == MAX_TEMPLATES {
                    break;
                }
                literals.retain(|text| template.width_of(text).is_none());
            }
            _ => next += at + 1,
        }
    }
    let plain_len: usize = texts.iter().map(|text| 1 + text.len()).sum();
    let is_worthwhile = saved * MIN_GAIN >= plain_len && is_enough(covered, texts.len());
    if !is_worthwhile && !texts.iter().any(|text| entry::has_digits(text)) {
        return None;
    }
    let mut run = Vec::with_capacity(coded::HEADER_LEN + plain_len - saved);
    let is_uniform = templates.len() == 1 && covered == texts.len();
    coded::write_header(&templates, is_uniform, &mut run);
    for text in texts {
        push(&mut run, text);
    }
    // The capacity was an upper estimate, so move the run to an allocation that fits.
    memory::relocate(&mut run);
    Some(run)
}

/// Whether the templates that nearby members of `sample` share would cover enough of the sample.
pub fn templates_cover_enough(sample: &[&[u8]]) -> bool {
    let mut literals = sample.to_vec();
    let mut covered = 0;
    for _ in 0..MAX_TEMPLATES {
        let Some((_, template)) = first_template(&literals) else { break };
        let before = literals.len();
        literals.retain(|text| template.width_of(text).is_none());
        let members = before - literals.len();
        if members * TEMPLATE_RARITY >= sample.len() {
            covered += members;
        }
    }
    is_enough(covered, sample.len())
}

/// Builds the coded run of a set's first member, if that ends in hexadecimal digits and the run is
/// shorter than a plain one.
#[inline]
pub fn run_of_one(text: &[u8]) -> Option<Vec<u8>> {
    uniform_run(Template::of_digits(text)?, &[text])
}

/// Builds the coded run of a set's first two members, if they share a template and the run is
/// shorter than a plain one.
#[inline]
pub fn run_of_two(first: &[u8], second: &[u8]) -> Option<Vec<u8>> {
    uniform_run(Template::of_pair(first, second)?, &[first, second])
}

/// Builds a *uniform* run, in which all `texts` fit `template`. Returns `None` unless it is shorter
/// than the plain run.
#[inline(never)]
fn uniform_run(template: Template<'_>, texts: &[&[u8]]) -> Option<Vec<u8>> {
    let coverage = TemplateCoverage::of(template, texts);
    let len = coded::HEADER_LEN + template.written_len() + coverage.members * coverage.width;
    // A plain run takes a length byte and the text for each member.
    if len >= coverage.members + coverage.text_len {
        return None;
    }
    let mut run = Vec::new();
    memory::reserve_tight(&mut run, len);
    let is_uniform = true;
    coded::write_header(&[(template, coverage.width)], is_uniform, &mut run);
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

/// Finds the first member that shares a template with one of the next few. Returns its index and
/// the template.
#[inline]
pub fn first_template<'a>(texts: &[&'a [u8]]) -> Option<(usize, Template<'a>)> {
    texts.iter().enumerate().find_map(|(at, first)| {
        let mut neighbours = texts[at + 1..].iter().take(NEIGHBOURS);
        Some((at, neighbours.find_map(|second| Template::of_pair(first, second))?))
    })
}

/// Totals over the members that fit one template.
#[derive(Default)]
struct TemplateCoverage {
    members: usize,
    /// The members' total length as text, in bytes.
    text_len: usize,
    /// The width in bytes of the widest payload, which is what remains of a member beside the
    /// template.
    width: usize,
}

impl TemplateCoverage {
    fn of(template: Template<'_>, texts: &[&[u8]]) -> Self {
        let mut coverage = Self::default();
        for text in texts {
            if let Some(width) = template.width_of(text) {
                coverage.members += 1;
                coverage.text_len += text.len();
                coverage.width = coverage.width.max(width);
            }
        }
        coverage
    }
}
