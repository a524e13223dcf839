// SPDX-License-Identifier: GPL-2.0

use estp_law::terms::{ContractError, Terms, MAX_RATE, MIN_RATE};
use estp_law::units::{Bytes, Rate};
use estp_law::Contract;

pub fn terms(cir_mbit: u64, eir_mbit: u64) -> Terms {
    Terms {
        cir: Rate::mbit(cir_mbit),
        eir: Rate::mbit(eir_mbit),
        overhead: Bytes(18),
        mss: Bytes(1460),
        ..Terms::default()
    }
}

pub fn contract(cir_mbit: u64, eir_mbit: u64) -> Contract {
    Contract::new(terms(cir_mbit, eir_mbit)).unwrap()
}

#[test]
fn without_an_eir_the_ceiling_is_the_cir() {
    assert_eq!(contract(100, 0), contract(100, 100));
    assert_eq!(contract(100, 0).ceiling(), Rate::mbit(100));
    assert_eq!(contract(100, 150).ceiling(), Rate::mbit(150));
}

#[test]
fn the_limits_of_the_cir_hold_to_the_bit() {
    let with = |cir| Contract::new(Terms { cir, ..terms(0, 0) });
    assert!(with(MIN_RATE).is_ok() && with(MAX_RATE).is_ok());
    for cir in [Rate::ZERO, MIN_RATE - Rate(1), MAX_RATE + Rate(1)] {
        assert_eq!(with(cir), Err(ContractError::Cir(cir)));
    }
}

#[test]
fn without_a_cir_there_is_a_ceiling_or_the_rate_is_to_be_found() {
    let best_effort = contract(0, 50);
    assert_eq!(best_effort.cir(), Rate::ZERO);
    assert_eq!(best_effort.table(), contract(50, 0).table());

    let auto = |terms| {
        Contract::new(Terms {
            is_auto: true,
            ..terms
        })
    };
    assert_eq!(auto(terms(0, 0)).unwrap().ceiling(), MAX_RATE);
    assert_eq!(auto(terms(0, 50)).unwrap().ceiling(), Rate::mbit(50));
    assert_eq!(auto(terms(5, 0)), Err(ContractError::Cir(Rate::mbit(5))));

    let (eir, ebs) = (MIN_RATE - Rate(1), Bytes(63));
    assert_eq!(
        Contract::new(Terms { eir, ..terms(0, 0) }),
        Err(ContractError::Eir(eir))
    );
    assert_eq!(
        Contract::new(Terms { ebs, ..terms(1, 2) }),
        Err(ContractError::Ebs(ebs))
    );
}

#[test]
fn a_contract_prints_as_it_was_understood() {
    let mut terms = terms(100, 0);
    let printed = |terms| Contract::new(terms).unwrap().to_string();
    assert_eq!(
        printed(terms),
        "cir 100 Mbit/s, ceiling 100 Mbit/s, cbs unknown, overhead 18 bytes, mss 1460"
    );
    (terms.cir, terms.eir, terms.cbs) = (Rate(1_544_000), Rate::mbit(3), Bytes(8000));
    assert_eq!(
        printed(terms),
        "cir 1.544 Mbit/s, ceiling 3 Mbit/s, cbs 8000 bytes, overhead 18 bytes, mss 1460"
    );
}
