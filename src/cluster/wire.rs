//! Columns on the wire.
//!
//! Each half of an id is sent as its distance from the column's smallest, in as few whole bytes as the largest
//! needs, one plane of bytes after another. An id takes about three bytes, and every loop vectorises.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::term::Id;

#[derive(Serialize, Deserialize)]
struct Planes<B> {
    smallest: u32,
    bytes: B,
}

fn pack<T: Copy>(values: &[T], part: impl Fn(T) -> u32) -> Planes<serde_bytes::ByteBuf> {
    let range = |(min, max): (u32, u32), &value| (min.min(part(value)), max.max(part(value)));
    let (smallest, largest) = values.iter().fold((u32::MAX, 0), range);
    let planes = (u32::BITS - largest.saturating_sub(smallest).leading_zeros()).div_ceil(8);
    let mut bytes = Vec::with_capacity(values.len() * planes as usize);
    for plane in 0..planes {
        bytes.extend(values.iter().map(|&value| ((part(value) - smallest) >> (8 * plane)) as u8));
    }
    Planes { smallest: smallest.min(largest), bytes: bytes.into() }
}

/// Calls `add` with each value, a plane's byte for it, and that plane's shift.
fn unpack<T>(values: &mut [T], planes: &[u8], add: impl Fn(&mut T, u8, usize)) {
    for (plane, bytes) in planes.chunks(values.len().max(1)).enumerate() {
        values.iter_mut().zip(bytes).for_each(|(value, &byte)| add(value, byte, 8 * plane));
    }
}

/// A column of ids, for `#[serde(with)]`.
pub(crate) mod ids {
    use super::{Deserialize, Deserializer, Id, Planes, Serialize, Serializer, pack, unpack};

    pub(crate) fn serialize<S: Serializer>(ids: &[Id], serializer: S) -> Result<S::Ok, S::Error> {
        (!ids.is_empty()).then(|| (ids.len(), pack(ids, Id::high), pack(ids, Id::low))).serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Id>, D::Error> {
        let Some((len, high, low)) =
            Option::<(usize, Planes<&[u8]>, Planes<&[u8]>)>::deserialize(deserializer)?
        else {
            return Ok(Vec::new());
        };
        let mut ids = vec![Id(u64::from(high.smallest) << 32 | u64::from(low.smallest)); len];
        unpack(&mut ids, high.bytes, |id, byte, shift| id.0 += u64::from(byte) << (32 + shift));
        unpack(&mut ids, low.bytes, |id, byte, shift| id.0 += u64::from(byte) << shift);
        Ok(ids)
    }
}

/// A column of small numbers, for `#[serde(with)]`.
pub(crate) mod numbers {
    use super::{Deserialize, Deserializer, Planes, Serialize, Serializer, pack, unpack};

    pub(crate) fn serialize<S: Serializer>(numbers: &[u32], serializer: S) -> Result<S::Ok, S::Error> {
        (numbers.len(), pack(numbers, |number| number)).serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u32>, D::Error> {
        let (len, planes) = <(usize, Planes<&[u8]>)>::deserialize(deserializer)?;
        let mut numbers = vec![planes.smallest; len];
        unpack(&mut numbers, planes.bytes, |number, byte, shift| *number += u32::from(byte) << shift);
        Ok(numbers)
    }
}

/// A column of ids as a value of its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ids(pub(crate) Vec<Id>);

impl Serialize for Ids {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ids::serialize(&self.0, serializer)
    }
}

impl<'de> Deserialize<'de> for Ids {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ids::deserialize(deserializer).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_comes_back_whatever_its_range() {
        let mut rng = fastrand::Rng::with_seed(1);
        for bits in 0..64 {
            let base = rng.u64(..) >> 1;
            let ids: Vec<Id> = (0..bits * 3).map(|_| Id(base + (rng.u64(..) >> 1 >> bits))).collect();
            let bytes = postcard::to_stdvec(&Ids(ids.clone())).unwrap();
            assert_eq!(postcard::from_bytes::<Ids>(&bytes).unwrap().0, ids);
        }
    }
}
