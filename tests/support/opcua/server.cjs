// node server.cjs SETTINGS: node-opcua's server on loopback, with the given tags.
// Each line of its input is a scan's values. It prints what clients write, and ends with its input.
const ua = require('node-opcua')
const readline = require('node:readline')

const { port, tags, writable, namespace, password } = JSON.parse(process.argv[2])
const say = (...what) => console.log(`>${JSON.stringify(what)}`)
const number = (value) => (value === 'NaN' ? NaN : value)

function variant(name, value) {
  const [dataType] = tags[name]
  if (!Array.isArray(value)) return { dataType, value: dataType === 'Double' ? number(value) : value }
  return { dataType, arrayType: ua.VariantArrayType.Array, value: value.map(number) }
}

async function main() {
  const pki = (rootFolder) =>
    new ua.OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false })
  const server = new ua.OPCUAServer({
    port,
    host: '127.0.0.1',
    hostname: '127.0.0.1',
    maxConnectionsPerEndpoint: 100,
    serverCertificateManager: pki('pki'),
    userCertificateManager: pki('users'),
    userManager: { isValidUser: (user, given) => user === 'operator' && given === password },
    serverCapabilities: {
      maxSessions: 100,
      operationLimits: { maxNodesPerRead: 7, maxNodesPerWrite: 3, maxMonitoredItemsPerCall: 100 },
    },
  })
  await server.initialize()
  const space = server.engine.addressSpace
  const ours = space.registerNamespace(namespace)
  const folder = ours.addFolder(space.rootFolder.objects, { browseName: 'PLC', nodeId: 's=PLC' })
  const nodes = {}
  for (const [name, [dataType, value]] of Object.entries(tags)) {
    const access = writable.includes(name) ? 'CurrentRead | CurrentWrite' : 'CurrentRead'
    const node = (nodes[name] = ours.addVariable({
      organizedBy: folder,
      browseName: name,
      nodeId: `s=${name}`,
      dataType,
      valueRank: Array.isArray(value) ? 1 : -1,
      accessLevel: access,
      userAccessLevel: access,
    }))
    node.setValueFromSource(variant(name, value))
    const write = node.writeValue.bind(node)
    node.writeValue = (context, data, range, done) =>
      write(context, data, range, (error, status) => {
        if (!error && status.isGood()) say('written', name, data.value.value)
        done(error, status)
      })
  }
  await server.start()
  say('listening')
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const time = new Date()
    for (const [name, value] of Object.entries(JSON.parse(line))) {
      nodes[name].setValueFromSource(variant(name, value), ua.StatusCodes.Good, time)
    }
  }
  process.exit()
}

main()
