# SPDX-License-Identifier: GPL-2.0
---
name: estp
protocol: genetlink-legacy
version: 1

doc: >-
  The contracts of the ESTP congestion control, and their counters. Rates are in bit/s and sizes
  in bytes, both of Ethernet frames. See protocol.md.

definitions:
  - name: mode
    type: enum
    doc: Where the rate of a contract's connections stands.
    entries: [no-contract, floor, excess, ceiling, floor-lowered, floor-given-up]

attribute-sets:
  - name: estp
    attributes:
      - name: contract
        value: 1
        type: nest
        nested-attributes: contract
        multi-attr: true
        doc: One contract of a list.
      - name: default
        type: flag
        doc: The default contract, in place of an address and a length.
      - name: address
        type: binary
        display-hint: ipv4-or-v6
        checks: {min-len: 4, max-len: 16}
        doc: A prefix's address in network order, with no bit set beyond its length.
      - name: length
        type: uint
        doc: A prefix's length in bits.
      - name: cir
        type: uint
        doc: The committed rate. It may be 0 beside an eir, and is 0 or absent beside auto.
      - name: eir
        type: uint
        doc: The ceiling, which is the CIR plus the excess. If it is 0 or absent, there is no excess.
      - name: cbs
        type: uint
        doc: The committed burst size. If it is 0 or absent, it is unknown.
      - name: overhead
        type: uint
        doc: The bytes that the carrier counts beside each IP packet, or 18 if absent.
      - name: flows
        type: uint
        doc: The connections under the contract.
      - name: bytes
        type: uint
        doc: The bytes that they have sent.
      - name: sent
        type: uint
        doc: The segments that they have sent.
      - name: retransmitted
        type: uint
        doc: The segments that they have sent again.
      - name: trips
        type: uint
        doc: How often the path has proved the floor wrong.
      - name: floor
        type: uint
        doc: The floor in force.
      - name: rate
        type: uint
        doc: The rate that is allowed now.
      - name: mode
        type: uint
        enum: mode
      - name: waiting
        type: uint
        doc: The connections that have data to send.
      - name: learned-rate
        type: uint
        doc: The policer's rate as it was measured, or 0.
      - name: learned-burst
        type: uint
        doc: The policer's burst size as it was measured, or 0.
      - name: shared
        type: uint
        doc: 1 if another sender seems to be behind the same policer, and else 0.
      - name: ebs
        type: uint
        doc: The excess burst size. If it is 0 or absent, it is unknown.
      - name: auto
        type: flag
        doc: The module finds the policer itself.
      - name: none
        type: flag
        doc: In place of all terms. The traffic is under no contract, though a wider one covers it.
      - name: name
        type: string
        checks: {max-len: 32, unterminated-ok: true}
        doc: A contract's name, in place of a prefix. In a prefix nest, the contract that has it.
      - name: within
        type: string
        checks: {max-len: 32, unterminated-ok: true}
        doc: The name of a contract that the traffic keeps to as well, or "default".
      - name: device
        type: string
        checks: {max-len: 15, unterminated-ok: true}
        doc: The device that a named contract covers, in the sender's network namespace.
      - name: namespace
        type: uint
        doc: The inode number of that device's network namespace.
      - name: prefix
        type: nest
        nested-attributes: prefix
        multi-attr: true
        doc: One prefix of a named contract.
      - name: extended
        value: 30
        type: flag
        doc: The client knows the attributes from ebs on, and contracts without a CIR.

  - name: contract
    subset-of: estp
    attributes:
      - name: default
      - name: address
      - name: length
      - name: name
      - name: device
      - name: within
      - name: none
      - name: auto
      - name: cir
      - name: eir
      - name: cbs
      - name: ebs
      - name: overhead

  - name: prefix
    subset-of: estp
    attributes:
      - name: default
      - name: address
      - name: length
      - name: name

operations:
  list:
    - name: get
      value: 1
      doc: Lists the contracts with their counters, and the prefixes of the named ones.
      attribute-set: estp
      dump:
        request:
          attributes: [extended]
        reply:
          attributes: [default, address, length, name, device, namespace, within, prefix, none, auto,
                       cir, eir, cbs, ebs, overhead, flows, waiting, bytes, sent, retransmitted,
                       trips, floor, rate, mode, learned-rate, learned-burst, shared]

    - name: get-initial
      doc: Lists the default contract that the module's parameters gave, if they gave one.
      attribute-set: estp
      dump:
        request:
          attributes: [extended]
        reply:
          attributes: [default, cir, eir, cbs, overhead]

    - name: set
      doc: Adds one contract, or replaces all that is stated of it.
      attribute-set: estp
      flags: [admin-perm]
      dont-validate: [strict]
      do:
        request:
          attributes: [default, address, length, name, device, within, prefix, none, auto,
                       cir, eir, cbs, ebs, overhead, extended]

    - name: delete
      doc: Removes one contract.
      attribute-set: estp
      flags: [admin-perm]
      dont-validate: [strict]
      do:
        request:
          attributes: [default, address, length, name]

    - name: replace
      doc: Replaces all contracts at once.
      attribute-set: estp
      flags: [admin-perm]
      dont-validate: [strict]
      do:
        request:
          attributes: [contract, prefix, extended]
