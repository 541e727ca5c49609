id: ambc_protocol_receiver

label: Protocol Receiver

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: protocol
  label: Protocol
  dtype: string
  default: gen2
  options: [aiot-d2r, cellular-fsk, gen2, gen2-rn16, pico-backscatter, pico-backscatter-28-24, pico-backscatter-50k]
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: samp_rate
- id: ambient
  label: Carrier
  dtype: raw
  default: None
  hide: part
- id: offset
  label: Offset (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if offset is None else 'none' }
- id: switch_ppm
  label: Clock error (ppm)
  dtype: real
  default: '0'
  hide: ${ 'none' if switch_ppm else 'part' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- id: frames
  domain: message
  optional: true
- id: view
  domain: message
  optional: true
- label: chips
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.protocol_receiver(
        ${protocol},
        ${sample_rate} or None,
        carrier=${ambient},
        offset=${offset},
        switch_ppm=${switch_ppm} or None,
        antennas=${antennas},
    )
  callbacks:
  - set_protocol(${protocol})

documentation: |-
  Samples in, and out a PDU for each frame of someone else's backscatter device. A frame that fails its CRC is left out. The view port serves a Live View, and the soft chips of each frame come out as a stream.

  Protocol: one that ships, or the path of your own YAML file. `ambc inspect --protocol-out` writes one.
  Sample rate (Hz): the stream's. 0 means that of a Recording Source, or else the carrier's own.
  Carrier: the ID of an Ambient Carrier block, if the protocol's carrier is Wi-Fi, DVB-T or LTE with other than the usual settings.
  Offset (Hz): the carrier's centre above the stream's. None searches the band for it.
  Clock error (ppm): the most by which the device's clock may be off. 0 leaves it to the protocol.
  Antennas: of one radio, with a port for each.

file_format: 1
