# Nine job types on today's GPUs. docs/inputs.md gives their caveats.
#
# throughput: the training speed of the whole job in mixed precision, by number of workers and GPU type, each model in
#   a unit of its own, such as images or tokens a second. Measured by Lambda: lambdal/deeplearning-benchmark at aa5addb.
#   The figures for h200 and b200 are from its v2 table, on newer software. Only what was measured is listed.
# cores, memory_gb, assumed: as in catalogue.yaml. The models of Synergy are res50, bert, gnmt and transformer.
version: 1
job_types:
  resnet50:
    cores: 4
    memory_gb: 62.5
    throughput:
      1: {v100: 833, rtx8000: 651, a10: 638, rtx3090: 905, a6000: 916,
          rtx4090: 1301, rtx6000ada: 1146, a100-40gb: 1396, a100: 1582, h100-pcie: 1866,
          h100: 2616, h200: 3079, b200: 3076}
      2: {v100: 1571, rtx3090: 1751, a6000: 1775, rtx4090: 2468, rtx6000ada: 2301,
          a100: 3038, h100-pcie: 3707, h100: 5179, b200: 6117}
      4: {v100: 3107, rtx6000ada: 4548, a100: 6070, h100-pcie: 7378, h100: 10406,
          b200: 12239}
      8: {v100: 6174, rtx6000ada: 9211, a100: 11439, h100-pcie: 14713, h100: 20728,
          h200: 24479, b200: 24461}
  ssd:
    cores: 3
    memory_gb: 62.5
    assumed: true
    throughput:
      1: {v100: 229, rtx8000: 182, a10: 174, rtx3090: 236, a6000: 260,
          rtx4090: 379, rtx6000ada: 341, a100-40gb: 395, a100: 458, h100-pcie: 566,
          h100: 782, h200: 946, b200: 1025}
      2: {v100: 440, rtx3090: 459, a6000: 503, rtx4090: 732, rtx6000ada: 664,
          a100: 884, h100-pcie: 1128, h100: 1555, b200: 2042}
      4: {v100: 871, rtx6000ada: 1379, a100: 1766, h100-pcie: 2030, h100: 3102,
          b200: 4088}
      8: {v100: 1715, rtx6000ada: 2724, a100: 3360, h100-pcie: 4092, h100: 6206,
          h200: 7253, b200: 8148}
  bert_base_squad:
    cores: 1
    memory_gb: 20
    throughput:
      1: {v100: 189, rtx8000: 146, a10: 135, rtx3090: 172, a6000: 198,
          rtx4090: 297, rtx6000ada: 255, a100-40gb: 368, a100: 443, h100-pcie: 567,
          h100: 812, h200: 932, b200: 1405}
      2: {v100: 340, rtx3090: 327, a6000: 374, rtx4090: 541, rtx6000ada: 506,
          a100: 815, h100-pcie: 1125, h100: 1630, b200: 2750}
      4: {v100: 637, rtx6000ada: 1072, a100: 1654, h100-pcie: 2190, h100: 3219,
          b200: 8686}
      8: {v100: 1204, rtx6000ada: 2146, a100: 4273, h100-pcie: 6182, h100: 9176,
          h200: 18291, b200: 30221}
  bert_large_squad:
    cores: 1
    memory_gb: 20
    throughput:
      1: {v100: 57, rtx8000: 50, a10: 42, rtx3090: 52, a6000: 68,
          rtx4090: 93, rtx6000ada: 79, a100-40gb: 117, a100: 152, h100-pcie: 203,
          h100: 301, h200: 350, b200: 523}
      2: {v100: 87, rtx3090: 89, a6000: 118, rtx4090: 139, rtx6000ada: 153,
          a100: 246, h100-pcie: 395, h100: 592, b200: 1022}
      4: {v100: 157, rtx6000ada: 332, a100: 488, h100-pcie: 759, h100: 1171,
          b200: 1981}
      8: {v100: 286, rtx6000ada: 642, a100: 746, h100-pcie: 1522, h100: 2167,
          h200: 2674, b200: 4620}
  gnmt:
    cores: 1
    memory_gb: 20
    throughput:
      1: {v100: 79111, rtx8000: 88498, a10: 67836, rtx3090: 86080, a6000: 116438,
          rtx4090: 159511, rtx6000ada: 160184, a100-40gb: 186947, a100: 243500, h100-pcie: 332521,
          h100: 467071, h200: 570504, b200: 852308}
      2: {v100: 108835, rtx3090: 138466, a6000: 177238, rtx4090: 210089, rtx6000ada: 280958,
          a100: 338035, h100-pcie: 633491, h100: 887119, b200: 1697849}
      4: {v100: 205663, rtx6000ada: 619916, a100: 700678, h100-pcie: 1242573, h100: 1780530,
          b200: 3399411}
      8: {v100: 367453, rtx6000ada: 1198279, a100: 996656, h100-pcie: 2377554, h100: 3530376,
          h200: 4490263, b200: 6725418}
  transformerxlbase:
    cores: 1
    memory_gb: 20
    throughput:
      1: {v100: 18493, rtx8000: 18223, a10: 16283, rtx3090: 22863, a6000: 26030,
          rtx4090: 40427, rtx6000ada: 36745, a100-40gb: 35366, a100: 43078, h100-pcie: 47919,
          h100: 62259}
      2: {v100: 40994, rtx3090: 45546, a6000: 51607, rtx4090: 80755, rtx6000ada: 76350,
          a100: 85446, h100-pcie: 95735, h100: 124531}
      4: {v100: 81267, rtx6000ada: 161507, a100: 171447, h100-pcie: 190177, h100: 249776}
      8: {v100: 157692, rtx6000ada: 313768, a100: 341796, h100-pcie: 379627, h100: 497053}
  transformerxllarge:
    cores: 1
    memory_gb: 20
    throughput:
      1: {v100: 6071, rtx8000: 7853, a10: 5614, rtx3090: 7821, a6000: 11126,
          rtx4090: 14509, rtx6000ada: 16049, a100-40gb: 16034, a100: 17918, h100-pcie: 22586,
          h100: 30841}
      2: {v100: 12088, rtx3090: 15585, a6000: 22123, rtx4090: 28964, rtx6000ada: 31892,
          a100: 35709, h100-pcie: 45010, h100: 61559}
      4: {v100: 24082, rtx6000ada: 68160, a100: 71097, h100-pcie: 89760, h100: 122719}
      8: {v100: 47885, rtx6000ada: 131953, a100: 142409, h100-pcie: 177899, h100: 245493}
  tacotron2:
    cores: 3
    memory_gb: 62.5
    assumed: true
    throughput:
      1: {v100: 12611, rtx8000: 18587, a10: 16900, rtx3090: 25018, a6000: 25496,
          rtx4090: 32661, rtx6000ada: 40331, a100-40gb: 38131, a100: 59716, h100-pcie: 63991,
          h100: 78108, h200: 128468, b200: 190871}
      2: {v100: 24282, rtx3090: 50118, a6000: 47559, rtx4090: 65266, rtx6000ada: 70662,
          a100: 109014, h100-pcie: 112874, h100: 99155, b200: 368052}
      4: {v100: 45505, rtx6000ada: 58979, a100: 205614, h100-pcie: 215939, h100: 145767,
          b200: 731269}
      8: {v100: 78969, rtx6000ada: 92151, a100: 259884, h100-pcie: 244326, h100: 303238,
          h200: 367110, b200: 1067168}
  waveglow:
    cores: 3
    memory_gb: 62.5
    assumed: true
    throughput:
      1: {v100: 47253, rtx8000: 43964, a10: 80357, rtx3090: 97100, a6000: 116866,
          rtx4090: 160816, rtx6000ada: 156904, a100-40gb: 195108, a100: 244438, h100-pcie: 273768,
          h100: 393500, h200: 549126, b200: 910911}
      2: {v100: 82358, rtx3090: 172960, a6000: 195553, rtx4090: 263655, rtx6000ada: 268158,
          a100: 401392, h100-pcie: 533897, h100: 735411, b200: 1796373}
      4: {v100: 165996, rtx6000ada: 366195, a100: 847717, h100-pcie: 1087912, h100: 1502241,
          b200: 3590189}
      8: {v100: 322112, rtx6000ada: 1109688, a100: 1403727, h100-pcie: 2183524, h100: 2963233,
          h200: 4318379, b200: 7117395}
