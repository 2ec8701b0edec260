# frozen_string_literal: true

# Usage: ruby redis_rb.rb PORT

require 'redis'

def expect(expected, got)
  raise "expected #{expected.inspect}, got #{got.inspect}" unless got == expected
end

address = { host: '127.0.0.1', port: Integer(ARGV.fetch(0)) }
client = Redis.new(**address)
ids = Array.new(2000) { |n| (n * (2**33)).to_s }
expect 2000, client.sadd('ids', ids)
expect ids.sort, client.sscan_each('ids').to_a.sort

replies = client.pipelined do |pipeline|
  pipeline.sadd('few', %w[0 x])
  pipeline.sinter('few', 'ids')
end
expect [2, ['0']], replies
replies = client.multi do |transaction|
  transaction.srem('few', ['0'])
  transaction.smembers('few')
end
expect [1, ['x']], replies
expect 2000, client.eval("return redis.call('SCARD', KEYS[1])", keys: ['ids'])
expect [true, false], client.smismember('ids', '0', '1')
expect true, client.sadd?('binary', "\0\xff\r\n".b)
expect ["\0\xff\r\n".b], client.smembers('binary').map(&:b)

subscriber = Redis.new(**address)
subscriber.subscribe_with_timeout(30, 'news') do |on|
  on.subscribe { expect 1, client.publish('news', 'hello') }
  on.message do |_, message|
    expect 'hello', message
    subscriber.unsubscribe
  end
end
