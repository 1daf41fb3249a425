// node tahu_node.js PORT: a polisher on Eclipse Tahu's client. It prints each run that it makes.
const client = require('sparkplug-client').newClient({
  serverUrl: `mqtt://127.0.0.1:${process.argv[2]}`,
  username: 'tahu',
  password: 'unused',
  groupId: 'g',
  edgeNode: 'n',
  clientId: 'tahu',
})
const types = { id: 'UInt32', ask: 'Boolean', set: 'Int16', for: 'UInt32', go: 'Int32', n: 'UInt64', done: 'String', u: 'Float' }
const table = { id: 1, ask: true, set: 0, for: 0, go: 0, n: 0, done: '', u: 0, map: [0, 0] }
const names = Object.keys(table)

const sites = (values) => ({ numOfColumns: 1, columns: ['nm'], types: ['Double'], rows: values.map((v) => [v]) })
const metric = (name) => ({
  alias: names.indexOf(name) + 1,
  timestamp: Date.now(),
  type: types[name] ?? 'DataSet',
  value: types[name] ? table[name] : sites(table[name]),
})

function report(values, options) {
  Object.assign(table, values)
  client.publishDeviceData('d', { timestamp: Date.now(), metrics: Object.keys(values).map(metric) }, options)
}

function birth() {
  const rebirth = { name: 'Node Control/Rebirth', type: 'Boolean', value: false }
  names.push(names.shift())
  client.publishNodeBirth({ timestamp: Date.now(), metrics: [rebirth] })
  client.publishDeviceBirth('d', { timestamp: Date.now(), metrics: names.map((name) => ({ name, ...metric(name) })) })
}

client.on('birth', () => { birth(); console.log('born') })
client.on('ncmd', ({ metrics }) => metrics.some((m) => m.name === 'Node Control/Rebirth' && m.value) && birth())
client.on('dcmd', (_, { metrics }) => {
  const written = Object.fromEntries(metrics.map((m) => [names[Number(m.alias) - 1], Number(m.value)]))
  report(written)
  if (written.go && table.ask && table.for === table.id) {
    const u = table.set / 10
    console.log(`made ${table.id} ${u}`)
    report({ ask: false, done: String(table.id), u, map: [u - 1, u + 1], n: table.n + 1 }, { compress: true, algorithm: 'GZIP' })
    report({ id: table.id + 1, ask: true })
  }
})
