id: ambc_bd_modulator

label: BD Modulator

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: carrier
  label: Carrier
  dtype: raw
  default: '''generic'''
  options: ['''generic''', '''wifi''', '''dvbt''', '''lte''', '''any''']
  option_labels: [generic, wifi, dvbt, lte, any]
- id: scheme
  label: Scheme
  dtype: string
  default: camf
  options: [camf, cuif, ook, ook-differential, prefix, switch]
  hide: ${ 'all' if protocol else 'none' }
- id: states
  label: States
  dtype: int
  default: '2'
  category: Slots
  options: ['2', '4', '8']
  hide: ${ 'none' if states > 2 else 'part' }
- id: message
  label: Message
  dtype: string
  default: hello
  hide: ${ 'all' if prbs or bit_stream else 'none' }
- id: forever
  label: Loop
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: device
  label: Device
  dtype: int
  default: '1'
  hide: ${ 'part' if protocol or bit_stream else 'none' }
- id: repeats
  label: Repeats
  dtype: int
  default: '1'
  hide: ${ 'none' if repeats > 1 else 'part' }
- id: taps
  label: Filter taps
  dtype: int
  default: '4'
  category: Slots
  hide: part
- id: spread
  label: Spread
  dtype: int
  default: '1'
  category: Slots
  hide: ${ 'none' if spread > 1 else 'part' }
- id: pattern
  label: Pilot pattern
  dtype: int
  default: '0'
  category: Slots
  options: ['0', '1', '2', '3']
  hide: ${ 'none' if pattern else 'part' }
- id: chip_rate
  label: Chip rate (Hz)
  dtype: real
  default: '0'
  category: Switch
  hide: ${ 'none' if scheme == 'switch' else 'part' }
- id: shift
  label: Shift (Hz)
  dtype: real
  default: '0'
  category: Switch
  hide: ${ 'none' if scheme == 'switch' else 'part' }
- id: clock_ppm
  label: Clock error (ppm)
  dtype: real
  default: '0'
  category: Switch
  hide: ${ 'none' if scheme == 'switch' else 'part' }
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: prbs
  label: Test sequence
  dtype: int
  default: '0'
  options: ['0', '9', '15']
  option_labels: [None, PRBS-9, PRBS-15]
  hide: ${ 'none' if prbs else 'part' }
- id: bit_stream
  label: Bit input
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: protocol
  label: Protocol
  dtype: string
  default: ''
  options: ['', aiot-d2r, cellular-fsk, gen2, gen2-rn16, pico-backscatter, pico-backscatter-28-24, pico-backscatter-50k]
  option_labels: [None, aiot-d2r, cellular-fsk, gen2, gen2-rn16, pico-backscatter, pico-backscatter-28-24, pico-backscatter-50k]
  hide: ${ 'none' if protocol else 'part' }

inputs:
- label: heard
  domain: stream
  dtype: complex
- id: pdus
  domain: message
  optional: true
- label: bits
  domain: stream
  dtype: byte
  hide: ${ not bit_stream }

outputs:
- label: reflected
  domain: stream
  dtype: complex
- id: truth
  domain: message
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.bd_modulator(
        ${carrier},
        ${scheme},
        message='' if ${prbs} or ${bit_stream} else ${message},
        loop=${forever},
        device=${device},
        repeats=${repeats},
        taps=${taps},
        spread=${spread},
        pattern=${pattern},
        chip_rate=${chip_rate} or None if ${scheme} == 'switch' else None,
        shift=${shift} or None if ${scheme} == 'switch' else None,
        clock_ppm=${clock_ppm} if ${scheme} == 'switch' or ${protocol} else 0,
        sample_rate=${sample_rate} or None,
        states=${states},
        prbs=${prbs} or None,
        bit_stream=${bit_stream},
        protocol=${protocol} or None,
    )
  callbacks:
  - |-
    adjust({
                'scheme': ${scheme},
                'chip_rate': ${chip_rate} or None if ${scheme} == 'switch' else None,
                'shift': ${shift} or None if ${scheme} == 'switch' else None,
                'clock_ppm': ${clock_ppm} if ${scheme} == 'switch' or ${protocol} else 0,
            })
  - send('' if ${prbs} or ${bit_stream} else ${message})

documentation: |-
  A backscatter device. What it hears goes in, and its reflection comes out. It finds each slot, estimates its own channel from the preamble, and sends one bit a symbol. Messages arrive on pdus, as PDUs or as the text of a Message Edit Box or a Message Strobe. The truth port serves a Live View or a Link Monitor. The Switch tab counts only while the scheme is switch.

  Carrier: the ID of an Ambient Carrier block, or a name for one with its defaults.
  Scheme: the BD's waveform. camf filters what it reflects and cuif does not; ook and prefix are the older schemes; switch runs free. FILE.py:NAME names your own.
  States: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
  Message: sent first. Empty waits for PDUs.
  Loop: whether to start over when all is sent. A new message then replaces the old.
  Device: the BD's number, 0 to 255.
  Repeats: copies of each packet, which a receiver combines.
  Filter taps: P, the length of the channel that CAMF matches.
  Spread: symbols for which each bit is held.
  Pilot pattern: each BD that shares a slot needs its own.
  Chip rate (Hz): of the switch scheme. 0 means a quarter of the symbol rate, which is the most; or with a shift, 2,000.
  Shift (Hz): of a switch that is also toggled by a square wave; it then works on any carrier. 0 means none.
  Clock error (ppm): of a switch's own clock.
  Sample rate (Hz): the stream's. 0 means the carrier's own; any other is resampled.
  Test sequence: sent for ever in place of the message, so that a receiver can count bit errors.
  Bit input: takes the bits to send as a stream, a byte each, from a Packet Encoder or from your own code.
  Protocol: one that ships, or the path of your own YAML file. Messages then go out as its frames, in place of a scheme and packets.

file_format: 1
