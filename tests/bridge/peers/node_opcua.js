// A PLC with room for two sessions: node node_opcua.js FOLDER PORT PUMP_TYPE
const { DataType, OPCUACertificateManager, OPCUAServer, Variant, VariantArrayType } = require("node-opcua");

async function main(folder, port, pumpType) {
  const server = new OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCapabilities: { maxSessions: 2 },
    serverCertificateManager: new OPCUACertificateManager({ rootFolder: `${folder}/server` }),
    userCertificateManager: new OPCUACertificateManager({ rootFolder: `${folder}/users` }),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const add = (name, type, value) => {
    const isArray = Array.isArray(value);
    const arrayType = isArray ? VariantArrayType.Array : VariantArrayType.Scalar;
    space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=${name}`,
      browseName: name,
      dataType: type,
      valueRank: isArray ? 1 : -1,
      value: new Variant({ dataType: DataType[type], arrayType, value }),
    });
  };
  add("Levels", "Float", [0.1, 0.4, 0.7]);
  add("Pump", pumpType, 0);
  add("Words", "UInt16", [11, 0, 1]);
  await server.start();
  console.log("serving");
}

main(...process.argv.slice(2));
