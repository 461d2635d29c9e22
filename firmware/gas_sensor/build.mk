GAS_SENSOR := gas_sensor/hart_frame.c gas_sensor/sensor_board.c

IMAGES += $(BUILD)/libgas_sensor.a
HOST_TESTS += $(BUILD)/test_gas_sensor
LIBRARIES += $(BUILD)/libgas_sensor.so

$(BUILD)/libgas_sensor.a: $(GAS_SENSOR:%.c=$(BUILD)/arm/%.o)
$(BUILD)/test_gas_sensor: $(GAS_SENSOR) gas_sensor/tests/test_gas_sensor.c
$(BUILD)/libgas_sensor.so: $(GAS_SENSOR) gas_sensor/tests/bench.c
