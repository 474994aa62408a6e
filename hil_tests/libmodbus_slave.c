/* An independent peer: unit 1, with an FC410's mass flow of 6.10383 kg/s and zeros elsewhere.
 * usage: libmodbus_slave rtu|tcp DESCRIPTOR, an open pseudo-terminal or a listening socket. */
#include <modbus/modbus.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    int tcp = strcmp(argv[1], "tcp") == 0, descriptor = atoi(argv[2]);
    modbus_t *peer = tcp ? modbus_new_tcp("127.0.0.1", 0) : modbus_new_rtu("-", 19200, 'E', 8, 1);
    modbus_mapping_t *memory = modbus_mapping_new(0, 0, 4000, 0);
    uint8_t request[MODBUS_MAX_ADU_LENGTH];

    memory->tab_registers[3000] = 0x40C3;
    memory->tab_registers[3001] = 0x5293;
    modbus_set_slave(peer, 1);
    for (;;) {
        if (tcp ? modbus_tcp_accept(peer, &descriptor) < 0 : modbus_set_socket(peer, descriptor))
            return 1;
        for (int size; (size = modbus_receive(peer, request)) >= 0;)
            if (size)
                modbus_reply(peer, request, size, memory);
    }
}
