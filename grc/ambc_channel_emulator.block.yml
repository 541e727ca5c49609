id: ambc_channel_emulator

label: Channel Emulator

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: carrier
  label: Carrier
  dtype: raw
  default: '''generic'''
  options: ['''generic''', '''wifi''', '''dvbt''', '''lte''', '''any''']
  option_labels: [generic, wifi, dvbt, lte, any]
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
- id: reflection_db
  label: Reflection (dB)
  dtype: raw
  default: '-10'
- id: phase_rad
  label: Phase (rad)
  dtype: raw
  default: '1.0'
  category: Paths
  hide: part
- id: direct_taps
  label: Direct taps, H
  dtype: raw
  default: '4'
  options: ['[1]', '1', '4', '''tdl-a''', '''tdl-b''', '''tdl-c''', '''tdl-d''', '''tdl-e''']
  option_labels: [Flat, 1 Rayleigh tap, 4 Rayleigh taps, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
  category: Paths
  hide: part
- id: incoming_taps
  label: Taps to the BD, G
  dtype: raw
  default: '4'
  options: ['[1]', '1', '4', '''tdl-a''', '''tdl-b''', '''tdl-c''', '''tdl-d''', '''tdl-e''']
  option_labels: [Flat, 1 Rayleigh tap, 4 Rayleigh taps, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
  category: Paths
  hide: part
- id: outgoing_taps
  label: Taps from the BD
  dtype: raw
  default: None
  options: [None, '[1]', '1', '4', '''tdl-a''', '''tdl-b''', '''tdl-c''', '''tdl-d''', '''tdl-e''']
  option_labels: [None, Flat, 1 Rayleigh tap, 4 Rayleigh taps, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
  category: Paths
  hide: part
- id: fading
  label: Fading
  dtype: string
  default: held
  category: Paths
  options: [held, slot]
- id: doppler_hz
  label: Doppler (Hz)
  dtype: real
  default: '0'
  category: Paths
  hide: ${ 'none' if doppler_hz else 'part' }
- id: cfo_hz
  label: Offset (Hz)
  dtype: real
  default: '0'
  category: Radios
  hide: ${ 'none' if cfo_hz else 'part' }
- id: clock_ppm
  label: Clock error (ppm)
  dtype: real
  default: '0'
  category: Radios
  hide: part
- id: linewidth_hz
  label: Linewidth (Hz)
  dtype: real
  default: '0'
  category: Radios
  hide: part
- id: bd_snr_db
  label: SNR at the BD (dB)
  dtype: real
  default: '40'
  category: Radios
  hide: part
- id: devices
  label: BDs
  dtype: int
  default: '1'
  hide: ${ 'none' if devices > 1 else 'part' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- label: ambient
  domain: stream
  dtype: complex
- label: from_bd
  domain: stream
  dtype: complex
  multiplicity: ${ devices }

outputs:
- label: at_bd
  domain: stream
  dtype: complex
  multiplicity: ${ devices }
- label: at_rx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
- id: truth
  domain: message
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.channel_emulator(
        ${carrier},
        snr_db=${snr_db},
        reflection_db=${reflection_db},
        phase_rad=${phase_rad},
        direct_taps=${direct_taps},
        incoming_taps=${incoming_taps},
        outgoing_taps=${outgoing_taps},
        fading=${fading},
        doppler_hz=${doppler_hz},
        cfo_hz=${cfo_hz},
        clock_ppm=${clock_ppm},
        linewidth_hz=${linewidth_hz},
        bd_snr_db=${bd_snr_db},
        devices=${devices},
        antennas=${antennas},
        seed=${seed},
    )
  callbacks:
  - set_snr_db(${snr_db})
  - set_reflection_db(${reflection_db})
  - set_phase_rad(${phase_rad})
  - set_cfo_hz(${cfo_hz})
  - set_doppler_hz(${doppler_hz})

documentation: |-
  The paths between a carrier's transmitter, its BDs and a receiver. Feed each at_bd output to a BD Modulator, and bring its reflection back to the matching input. That is no loop, once GNU Radio has unpacked this block.

  Carrier: the ID of an Ambient Carrier block, or a name for one with its defaults.
  SNR (dB): at the receiver: the direct path over the noise in the whole sample rate.
  Reflection (dB): the BD path's mean power over the direct path's; a matched filter gains up to about 3 dB on top. One value, or a list with one for each BD.
  Phase (rad): of the path from the BD to the receiver; likewise.
  Direct taps, H: a number of Rayleigh taps, a list of taps, or in quotes a profile or a file, such as "tdl-a" or "tdl-c:delay_spread_ns=100:rician_k=4:doppler_hz=5".
  Taps to the BD, G: likewise.
  Taps from the BD: likewise. None leaves only the phase.
  Fading: held draws the channels once, with unit power; slot draws anew for each slot. Taps in a list then fade too, each with its own mean power.
  Doppler (Hz): above 0, the channels move smoothly instead.
  Offset (Hz): the receiver's frequency offset.
  Clock error (ppm): of its sample clock.
  Linewidth (Hz): its phase noise, as the width of a tone.
  SNR at the BD (dB): sets how well a BD knows its channel.
  BDs: with two ports for each.
  Antennas: at the receiver, with a port for each.
  Seed: of all that is random.

file_format: 1
