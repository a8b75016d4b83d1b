-- Wireshark dissector for slnc's frames: wireshark -X lua_script:$(slnc dissector) e9.pcap
local slnc = Proto("slnc", "Secure Linear Network Coding")

local HEADER_BYTES, MODULUS = 28, 4294967291
local KINDS = { [0] = "coded", "repair", "way back", "repair on the way back" }
local WEIGHTS = { 134217689, 16777213, 1048573, 251, 3, 65521 }

-- field, offset, length
local header = {
  { ProtoField.uint8("slnc.version", "Version"), 0, 1 },
  { ProtoField.uint8("slnc.kind", "Kind", base.DEC, KINDS), 1, 1 },
  { ProtoField.uint8("slnc.rate", "Rate"), 2, 1 },
  { ProtoField.uint8("slnc.level", "Level"), 3, 1 },
  { ProtoField.uint32("slnc.plan", "Plan", base.HEX), 4, 4 },
  { ProtoField.uint32("slnc.emulation", "Emulation", base.HEX), 8, 4 },
  { ProtoField.uint32("slnc.run", "Run of the sender"), 12, 4 },
  { ProtoField.uint32("slnc.check", "Header check", base.HEX), 24, 4 },
}
local of_coded = { { ProtoField.uint64("slnc.generation", "Generation"), 16, 8 } }
local of_repair = {
  { ProtoField.uint64("slnc.repair.first", "First generation of the group"), 16, 6 },
  { ProtoField.uint8("slnc.repair.size", "Frames in the group"), 22, 1 },
  { ProtoField.uint8("slnc.repair.number", "Repair number"), 23, 1 },
}
local sink = ProtoField.uint16("slnc.sink", "Answering sink", base.DEC, nil, 0xFFF0)
local symbols = ProtoField.bytes("slnc.symbols", "Coded symbols")
local fields = { sink, symbols }
for _, entries in ipairs({ header, of_coded, of_repair }) do
  for _, entry in ipairs(entries) do fields[#fields + 1] = entry[1] end
end
slnc.fields = fields

local function fault(name, text)
  return ProtoExpert.new("slnc." .. name, text, expert.group.MALFORMED, expert.severity.ERROR)
end
local truncated = fault("truncated", "Shorter than the header")
local unknown_version = fault("unknown_version", "Unknown version")
local bad_header = fault("bad_header", "The header check fails")
slnc.experts = { truncated, unknown_version, bad_header }

-- Half a word at a time, so that every product is exact in a Lua number.
local function header_check(frame)
  local sum = 0
  for word, weight in ipairs(WEIGHTS) do
    local high, low = frame(4 * word - 4, 2):uint(), frame(4 * word - 2, 2):uint()
    sum = (sum + high * weight % MODULUS * 65536 + low * weight) % MODULUS
  end
  return sum
end

function slnc.dissector(frame, packet, tree)
  packet.cols.protocol = "SLNC"
  local item = tree:add(slnc, frame())
  if frame:len() < HEADER_BYTES then
    item:add_proto_expert_info(truncated)
    return
  end
  local version, kind = frame(0, 1):uint(), frame(1, 1):uint()
  if not KINDS[kind] or version ~= (kind == 0 and 1 or 2) then
    item:add(header[1][1], frame(0, 1)):add_proto_expert_info(unknown_version)
    return
  end
  local is_repair, is_back = kind % 2 == 1, kind >= 2
  for _, entries in ipairs({ header, is_repair and of_repair or of_coded }) do
    for _, entry in ipairs(entries) do item:add(entry[1], frame(entry[2], entry[3])) end
  end
  if is_back then item:add(sink, frame(12, 2)) end
  if header_check(frame) ~= frame(24, 4):uint() then item:add_proto_expert_info(bad_header) end
  if frame:len() > HEADER_BYTES then item:add(symbols, frame(HEADER_BYTES)) end
  local what = "generation " .. tostring(frame(16, 8):uint64())
  if is_repair then
    local first = frame(16, 6):uint64()
    what = string.format("repair %d of generations %s to %s", frame(23, 1):uint(), tostring(first),
                         tostring(first + frame(22, 1):uint() - 1))
  end
  packet.cols.info = string.format("%s at (%d, %d)%s", what, frame(2, 1):uint(), frame(3, 1):uint(),
                                   is_back and ", on the way back" or "")
end

DissectorTable.get("ethertype"):add(0x88B5, slnc)
