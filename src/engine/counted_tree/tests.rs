//! Tests of the order-statistic B-tree against a sorted vector.

use rand::prelude::*;

use super::{CountedTree, Pair};
use crate::engine::runtime::memory::Movable;

#[test]
fn pairs_stay_in_order_whatever_their_spread() {
    type Shape = fn(u64, &mut SmallRng) -> (u64, u64);
    let shapes: [Shape; 6] = [
        |step, rng| (step / 3, rng.random::<u32>().into()),
        |step, _| (u64::MAX - step, step),
        |_, rng| (rng.random(), rng.random()),
        |_, rng| (rng.random_range(0..3), rng.random_range(0..3)),
        |_, rng| {
            (rng.random::<u64>() >> rng.random_range(0..64), rng.random_range(0..2) * u64::MAX)
        },
        |_, _| (7, 7),
    ];
    for (seed, shape) in shapes.into_iter().enumerate() {
        let rng = &mut SmallRng::seed_from_u64(seed as u64);
        let (mut pairs, mut model) = (CountedTree::default(), Vec::new());
        for step in 0..60_000 {
            let (key, value) = shape(step, rng);
            let pair = Pair { key, value };
            if rng.random_bool(if step < 25_000 { 0.85 } else { 0.1 }) {
                pairs.insert(pair);
                model.insert(model.partition_point(|&other| other <= pair), pair);
            } else if !model.is_empty() {
                let rank = [0, rng.random_range(0..model.len())][step as usize / 5000 % 2];
                assert!(pairs.remove(model.remove(rank)));
            }
            assert_eq!(pairs.count_through(key), model.partition_point(|it| it.key <= key));
            assert_eq!(
                (pairs.first(), pairs.last()),
                (model.first().copied(), model.last().copied())
            );
            if step % 2000 == 0 {
                let mut position = 0;
                while position < pairs.extent() {
                    position += pairs.relocate_at(position);
                }
                pairs.check();
                let rank = rng.random_range(0..=model.len());
                assert!(pairs.iter_from(rank).eq(model[rank..].iter().copied()));
                assert!(model.contains(&pair) || !pairs.remove(pair));
            }
        }
    }
}

#[test]
fn a_thinned_tree_gives_its_memory_back() {
    let mut pairs = CountedTree::default();
    let all = (0..200_000).map(|key| Pair { key, value: 0 });
    all.clone().for_each(|pair| pairs.insert(pair));
    for pair in all.rev().filter(|pair| pair.key % 256 != 0) {
        assert!(pairs.remove(pair));
    }
    assert!(pairs.heap_size() < 10 * pairs.len(), "{}", pairs.heap_size());
}

#[test]
fn a_cursor_agrees_with_a_search_in_any_order() {
    let rng = &mut SmallRng::seed_from_u64(3);
    let mut pairs = CountedTree::default();
    for key in (0..30_000).filter(|_| rng.random_bool(0.4)).chain([u64::MAX]) {
        pairs.insert(Pair { key, value: key / 3 });
    }
    let (mut cursor, mut key) = (pairs.cursor(), 0_u64);
    for _ in 0..100_000 {
        key = key.wrapping_add_signed(*[0, 1, 1, 1, 2, 40, 700, -1, -900].choose(rng).unwrap());
        key = if key < u64::MAX { key % 30_100 } else { key };
        assert_eq!(cursor.value_of(key), pairs.value_of(key));
    }
}
