<?xml version="1.0"?>
<scenario name="A test NG-eCall that waits to be asked for a second MSD">
<send start_rtd="1" retrans="500"><![CDATA[
INVITE urn:service:test.sos.ecall SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
From: <sip:+447700900123@[local_ip]>;tag=[pid]x[call_number]
To: <urn:service:test.sos.ecall>
Call-ID: [call_id]
CSeq: 1 INVITE
Max-Forwards: 70
Contact: <sip:car@[local_ip]:[local_port];transport=[transport]>
Recv-Info: EmergencyCallData.eCall.MSD
Call-Info: <cid:m1@car.invalid>;purpose=EmergencyCallData.eCall.MSD
Content-Type: multipart/mixed;boundary=b1
Content-Length: [len]

--b1
Content-Type: application/sdp

v=0
o=- 1 1 IN IP[local_ip_type] [media_ip]
s=-
c=IN IP[media_ip_type] [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 8

--b1
Content-Type: application/EmergencyCallData.eCall.MSD
Content-ID: <m1@car.invalid>
Content-Disposition: by-reference;handling=optional

[file name="msd1.bin"]
--b1--
]]></send>
<recv response="100" optional="true"/>
<recv response="200" rrs="true" rtd="1"><action>
<ereg regexp="received=.true. ref=.m1@car.invalid" search_in="body" check_it="true" assign_to="acknowledged"/>
</action></recv>
<Reference variables="acknowledged"/>
<send><![CDATA[
ACK [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
[routes]
From: <sip:+447700900123@[local_ip]>;tag=[pid]x[call_number]
To: <urn:service:test.sos.ecall>[peer_tag_param]
Call-ID: [call_id]
CSeq: 1 ACK
Max-Forwards: 70
Content-Length: 0
]]></send>
<recv request="INFO"><action>
<ereg regexp="action=.send-data. datatype=.eCall.MSD" search_in="body" check_it="true" assign_to="asked"/>
</action></recv>
<Reference variables="asked"/>
<send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0
]]></send>
<send retrans="500"><![CDATA[
INFO [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
[routes]
From: <sip:+447700900123@[local_ip]>;tag=[pid]x[call_number]
To: <urn:service:test.sos.ecall>[peer_tag_param]
Call-ID: [call_id]
CSeq: 2 INFO
Max-Forwards: 70
Info-Package: EmergencyCallData.eCall.MSD
Content-Disposition: Info-Package
Call-Info: <cid:m2@car.invalid>;purpose=EmergencyCallData.eCall.MSD
Content-Type: multipart/mixed;boundary=b1
Content-Length: [len]

--b1
Content-Type: application/EmergencyCallData.eCall.MSD
Content-ID: <m2@car.invalid>
Content-Disposition: by-reference

[file name="msd2.bin"]
--b1--
]]></send>
<recv response="200"/>
<pause milliseconds="300"/>
<send retrans="500"><![CDATA[
BYE [next_url] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
[routes]
From: <sip:+447700900123@[local_ip]>;tag=[pid]x[call_number]
To: <urn:service:test.sos.ecall>[peer_tag_param]
Call-ID: [call_id]
CSeq: 3 BYE
Max-Forwards: 70
Content-Length: 0
]]></send>
<recv response="200"/>
</scenario>
